package golang

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

const maxNameLength = 16 << 10

// A record is what is needed of a runtime._func.
type record struct {
	name                      uint32
	fileRuns, lineRuns        uint32
	unit                      uint32
	inlineRuns, inlinedCallAt uint32 // the runs are 0 if nothing is inlined
}

func (l *layout) readRecord(index int) (record, error) {
	const inlineRunsIndex, inlinedCallsIndex = 2, 3 // PCDATA_InlTreeIndex and FUNCDATA_InlTree
	start := uint64(le.Uint32(l.functions[8*index+4:]))
	c := cursor.At(l.functions, start+4)
	r := record{name: c.U32()}
	c.Skip(12)
	r.fileRuns, r.lineRuns = c.U32(), c.U32()
	pcdataCount := uint64(c.U32())
	r.unit = c.U32()
	lists := start + l.functionSize
	c.MoveTo(lists - 1)
	if funcdataCount := c.U8(); pcdataCount > inlineRunsIndex && funcdataCount > inlinedCallsIndex {
		c.MoveTo(lists + 4*inlineRunsIndex)
		r.inlineRuns = c.U32()
		c.MoveTo(lists + 4*(pcdataCount+inlinedCallsIndex))
		r.inlinedCallAt = c.U32()
	}
	return r, c.Err()
}

// function returns the function with an index, or nil if that is only a marker. A damaged one keeps its name.
func (l *layout) function(index int) (*symbol.Function, error) {
	f := &symbol.Function{Range: symbol.Range{Begin: l.text + l.offsetOf(index), End: l.text + l.offsetOf(index+1)}}
	r, err := l.readRecord(index)
	if err == nil {
		f.Name, err = textAt(l.names, r.name)
	}
	if err == nil {
		err = l.addPositions(f, r)
	}
	if err != nil {
		err = fmt.Errorf("the Go line table: the function at %#x: %w", f.Begin, err)
		f.Lines, f.Inlines = nil, nil // a line may be that of an inlined call
	}
	isMarker := r.lineRuns == 0 && (strings.HasPrefix(f.Name, "go:") || f.Name == "go.buildid")
	if isMarker || f.Name == "" {
		return nil, err
	}
	return f, err
}

func (l *layout) addPositions(f *symbol.Function, r record) error {
	files, filesErr := l.readRuns(r.fileRuns, f.Range)
	lines, linesErr := l.readRuns(r.lineRuns, f.Range)
	inlined, inlinedErr := l.readRuns(r.inlineRuns, f.Range)
	if err := errors.Join(filesErr, linesErr, inlinedErr); err != nil {
		return err
	}
	if len(lines) > 0 {
		f.End = lines[len(lines)-1].End // padding follows
	}
	// Both lists start at the function's entry, and have no gaps.
	for len(files) > 0 && len(lines) > 0 {
		file, line := files[0], lines[0]
		both, _ := line.Clip(file.Range)
		if file.value >= 0 && line.value > 0 {
			path, err := l.fileName(r.unit, file.value)
			if err != nil {
				return err
			}
			position := symbol.Position{File: path, Line: uint32(line.value)}
			f.Lines = append(f.Lines, symbol.Line{Range: both, Position: position})
		}
		if file.End == both.End {
			files = files[1:]
		}
		if line.End == both.End {
			lines = lines[1:]
		}
	}
	return l.addInlines(f, inlined, r.inlinedCallAt)
}

type run struct {
	symbol.Range
	value int32
}

// readRuns decodes pairs of a change in value and a length. The offset 0 stands for no runs.
func (l *layout) readRuns(offset uint32, code symbol.Range) ([]run, error) {
	if offset == 0 {
		return nil, nil
	}
	data := l.runs[min(uint64(offset), uint64(len(l.runs))):]
	var runs []run
	for at, value := code.Begin, int32(-1); at < code.End; {
		change, changeSize := binary.Varint(data)
		if changeSize > 0 && change == 0 && len(runs) > 0 {
			break
		}
		length, lengthSize := binary.Uvarint(data[max(changeSize, 0):])
		if changeSize <= 0 || lengthSize <= 0 || length == 0 || length > uint64(code.End-at) {
			return nil, fmt.Errorf("its list at offset %#x is malformed at RVA %#x", offset, at)
		}
		value += int32(change)
		runs = append(runs, run{symbol.Range{Begin: at, End: at + uint32(length)}, value})
		at, data = at+uint32(length), data[changeSize+lengthSize:]
	}
	return runs, nil
}

func (l *layout) fileName(unit uint32, index int32) (string, error) {
	c := cursor.At(l.units, 4*(uint64(unit)+uint64(index)))
	offset := c.U32()
	if c.Err() != nil {
		return "", fmt.Errorf("its file %d: %w", index, c.Err())
	}
	return textAt(l.files, offset)
}

func textAt(texts string, offset uint32) (string, error) {
	if uint64(offset) >= uint64(len(texts)) || (offset > 0 && texts[offset-1] != 0) {
		return "", fmt.Errorf("no name starts at offset %#x", offset)
	}
	rest := texts[offset:]
	text, _, ended := strings.Cut(rest[:min(len(rest), maxNameLength+1)], "\x00")
	if !ended && len(text) > maxNameLength {
		return "", fmt.Errorf("the name at offset %#x is over the limit of %d KiB", offset, maxNameLength>>10)
	}
	return text, nil
}
