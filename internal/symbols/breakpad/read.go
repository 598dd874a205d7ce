// Package breakpad reads and writes Breakpad's text symbol files.
package breakpad

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sort"
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// A Header identifies the module of a symbol file.
type Header struct {
	DebugFile, DebugID string
	CodeFile, CodeID   string // empty if the file does not say
}

// A File is an indexed symbol file. It is a symbol.Source, a rule.Source and a rule.Outline.
type File struct {
	Header
	// Damage describes the first line that is malformed or cut short, or is nil.
	Damage error

	index
	text      *pagedText
	codeEnd   uint64
	overloads func() overloads
}

// Parse indexes a symbol file. It keeps the text.
func Parse(data []byte) (*File, error) { return parse(data, nil, partSize) }

// ParseMapped is Parse for an open file, of which it keeps little resident.
func ParseMapped(mapped *file.Mapped) (*File, error) { return parse(mapped.Data, mapped, partSize) }

func parse(data []byte, mapped *file.Mapped, sizeOfParts int) (*File, error) {
	header, err := ParseHeader(data)
	if err != nil {
		return nil, err
	}
	f := &File{Header: header, text: newPagedText(text.UTF8(data), mapped)}
	parts, err := indexParts(f.text, sizeOfParts)
	if err != nil {
		return nil, err
	}
	f.index, f.Damage = joinIndexes(parts), firstDamage(parts)
	f.overloads = sync.OnceValue(f.findOverloads)
	f.codeEnd = f.findCodeEnd()
	return f, nil
}

// ParseHeader reads only the records that identify the module.
func ParseHeader(data []byte) (Header, error) {
	const enough = 16 << 10
	var h Header
	for line := range bytes.Lines(text.UTF8(data[:min(len(data), enough)])) {
		r := record{rest: line}
		switch keyword := string(r.word()); {
		case keyword == "":
		case keyword == "MODULE" && h.DebugID == "":
			if system, machine := string(r.word()), string(r.word()); machine != "x86_64" && machine != "amd64" {
				return h, fmt.Errorf("is a symbol file for %s on %s; expected x86_64", system, machine)
			}
			h.DebugID, h.DebugFile = strings.ToUpper(string(r.word())), r.name()
		case keyword == "INFO" && string(r.word()) == "CODE_ID":
			h.CodeID, h.CodeFile = string(r.word()), r.name()
		case h.DebugID == "":
			return h, file.Mismatch(data, "a Breakpad symbol file")
		}
	}
	if h.DebugID == "" {
		return h, file.Mismatch(data, "a Breakpad symbol file")
	}
	return h, nil
}

// FunctionAt implements symbol.Source.
func (f *File) FunctionAt(rva uint32) (*symbol.Function, error) {
	if s, ok := symbol.Find(f.functions, rva); ok {
		return f.function(s, f.newNameReaders(), false)
	}
	return nil, nil
}

// Functions implements symbol.Source.
func (f *File) Functions() iter.Seq2[*symbol.Function, error] {
	return func(yield func(*symbol.Function, error) bool) {
		names := f.newNameReaders()
		for _, s := range f.functions {
			if !yield(f.function(s, names, true)) {
				return
			}
		}
	}
}

// LabelBefore implements symbol.Source. A label ends where a function starts, and runs on through
// the STACK CFI INIT records of its own fragments, which start with a frame already made.
func (f *File) LabelBefore(rva uint32) (symbol.Label, bool) {
	before := f.labels.upTo(rva)
	if len(before) == 0 {
		return symbol.Label{}, false
	}
	label := f.label(before.of(before[len(before)-1].number)[0])
	i := sort.Search(len(f.functions), func(i int) bool { return f.functions[i].Begin > label.RVA })
	j := sort.Search(len(f.entries), func(j int) bool { return f.entries[j] > label.RVA })
	endedByFunction := i < len(f.functions) && f.functions[i].Begin <= rva
	endedByEntry := j < len(f.entries) && f.entries[j] <= rva
	return label, !strings.HasPrefix(label.Name, unknownName) && !endedByFunction && !endedByEntry
}

// LabelsAt implements symbol.Source.
func (f *File) LabelsAt(rva uint32) (labels []symbol.Label) {
	found := f.labels.of(rva)
	for _, m := range found[:min(len(found), symbol.MaxAtOneAddress)] {
		labels = append(labels, f.label(m))
	}
	return labels
}

// Labels implements symbol.Source.
func (f *File) Labels() iter.Seq[symbol.Label] {
	return func(yield func(symbol.Label) bool) {
		for _, m := range f.labels {
			if !yield(f.label(m)) {
				return
			}
		}
	}
}

func (f *File) label(m mention) symbol.Label {
	r := record{rest: f.text.lineAt(m.offset)}
	_, folded, _, _ := r.take("PUBLIC"), r.take("m"), r.word(), r.word()
	return symbol.Label{Name: r.name(), RVA: m.number, Folded: folded}
}

func (f *File) function(s section, names *nameReaders, keepsParameters bool) (*symbol.Function, error) {
	function := &symbol.Function{Range: s.Range}
	var err error
	for line := range bytes.Lines(f.text.section(s)) {
		switch r := (record{rest: line}); {
		case r.take("FUNC"):
			function.Folded = r.take("m")
			_, _, function.Name = r.span(), r.word(), r.name()
		case !r.done() && !names.addDetail(function, &r) && err == nil:
			err = fmt.Errorf("a record of the function at %#x is malformed: %.60q", s.Begin, bytes.TrimSpace(line))
		}
	}
	if strings.HasPrefix(function.Name, unknownName+" in ") {
		function.Name = ""
	}
	if f.parametersFromPDB {
		f.separateParameters(function, keepsParameters)
	}
	symbol.Sort(function.Lines)
	slices.SortStableFunc(function.Inlines, func(a, b symbol.Inline) int { return cmp.Compare(a.Depth, b.Depth) })
	return function, err
}

func (n *nameReaders) addDetail(function *symbol.Function, r *record) bool {
	if !r.take("INLINE") {
		if covered, line, file := r.span(), r.number(10), r.number(10); !r.bad {
			position := symbol.Position{File: n.files.name(file), Line: uint32(line)}
			function.Lines = append(function.Lines, symbol.Line{Range: covered, Position: position})
		}
		return !r.bad
	}
	depth, line, file, origin := r.number(10), r.number(10), r.number(10), r.number(10)
	position := symbol.Position{File: n.files.name(file), Line: uint32(line)}
	call := symbol.Inline{Depth: int(depth), Name: n.origins.name(origin), Call: position}
	for !r.done() {
		call.Ranges = append(call.Ranges, r.span())
	}
	if !r.bad {
		function.Inlines = append(function.Inlines, call)
	}
	return !r.bad
}
