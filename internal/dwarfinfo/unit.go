package dwarfinfo

import (
	"cmp"
	"debug/dwarf"
	"errors"
	"io"

	"github.com/unwind64/unwind64/internal/demangle"
	"github.com/unwind64/unwind64/internal/symbol"
)

const attrMIPSLinkageName = 0x2007

// A unitReader gathers the functions of one compilation unit.
type unitReader struct {
	*Data
	files []*dwarf.LineFile
	lines []symbol.Line
	found []subprogram
	names map[dwarf.Offset]string
}

type subprogram struct {
	*symbol.Function
	ranges []symbol.Range
}

// An enclosure is the function, and the number of inlined calls, that an entry lies in.
type enclosure struct {
	function *symbol.Function
	depth    int
}

func (d *Data) readUnit(unit *dwarf.Entry) ([]*symbol.Function, error) {
	u := unitReader{Data: d, names: map[dwarf.Offset]string{}}
	err := contain(func() error { return errors.Join(u.readLines(unit), u.readEntries(unit)) })
	var functions []*symbol.Function
	for _, s := range u.found {
		s.Lines = u.lines
		for _, r := range s.ranges {
			s.Range = r
			functions = append(functions, s.Piece(r, 0))
		}
	}
	symbol.Sort(functions)
	return functions, err
}

func (u *unitReader) readLines(unit *dwarf.Entry) error {
	r, err := u.dwarf.LineReader(unit)
	if r == nil {
		return err
	}
	for previous := (dwarf.LineEntry{EndSequence: true}); err == nil; {
		var row dwarf.LineEntry
		if err = r.Next(&row); err == nil && !previous.EndSequence && previous.File != nil {
			if covered, ok := u.toRVAs(previous.Address, row.Address); ok {
				u.lines = append(u.lines, symbol.Line{Range: covered, Position: symbol.Position{File: previous.File.Name, Line: uint32(previous.Line)}})
			}
		}
		previous = row
	}
	u.files = r.Files()
	if symbol.Sort(u.lines); errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (u *unitReader) readEntries(unit *dwarf.Entry) error {
	r := u.dwarf.Reader()
	r.Seek(unit.Offset)
	const c89, c, c99, c11 = 0x01, 0x02, 0x0c, 0x1d
	language, _ := unit.Val(dwarf.AttrLanguage).(int64)
	isC := language == c89 || language == c || language == c99 || language == c11
	var open []enclosure
	for {
		e, err := r.Next()
		if e == nil {
			return err
		}
		var within enclosure
		if len(open) > 0 {
			within = open[len(open)-1]
		}
		switch within = u.readEntry(e, within); {
		case e.Children && holdsNoCode(e.Tag, isC):
			r.SkipChildren()
		case e.Children:
			open = append(open, within)
		case e.Tag == 0 && len(open) > 0:
			open = open[:len(open)-1]
		}
		if len(open) == 0 {
			return nil
		}
	}
}

// holdsNoCode tells the entries whose children, which are most of a unit, need not be read.
func holdsNoCode(tag dwarf.Tag, isC bool) bool {
	switch tag {
	case dwarf.TagArrayType, dwarf.TagSubroutineType, dwarf.TagCallSite:
		return true
	case dwarf.TagStructType, dwarf.TagUnionType, dwarf.TagEnumerationType:
		return isC
	}
	return false
}

// readEntry notes a function or an inlined call, and returns what its children lie in.
func (u *unitReader) readEntry(e *dwarf.Entry, within enclosure) enclosure {
	if e.Tag != dwarf.TagSubprogram && (e.Tag != dwarf.TagInlinedSubroutine || within.function == nil) {
		return within
	}
	ranges := u.codeOf(e)
	switch {
	case len(ranges) == 0:
		return enclosure{}
	case e.Tag == dwarf.TagSubprogram:
		f := &symbol.Function{Name: u.name(e, 0)}
		u.found = append(u.found, subprogram{f, ranges})
		return enclosure{f, 0}
	}
	call := symbol.Inline{Depth: within.depth, Name: u.name(e, 0), Ranges: ranges}
	line, _ := e.Val(dwarf.AttrCallLine).(int64)
	if file, ok := e.Val(dwarf.AttrCallFile).(int64); ok && uint64(file) < uint64(len(u.files)) && u.files[file] != nil {
		call.Call = symbol.Position{File: u.files[file].Name, Line: uint32(line)}
	}
	within.function.Inlines = append(within.function.Inlines, call)
	return enclosure{within.function, within.depth + 1}
}

// name prefers the linker's name, which is qualified, and follows an entry to its declaration.
func (u *unitReader) name(e *dwarf.Entry, hops int) string {
	const maxHops = 8
	if linkage, ok := cmp.Or(e.Val(dwarf.AttrLinkageName), e.Val(attrMIPSLinkageName)).(string); ok {
		return demangle.Name(linkage)
	}
	own, _ := e.Val(dwarf.AttrName).(string)
	offset, ok := e.Val(dwarf.AttrAbstractOrigin).(dwarf.Offset)
	if !ok {
		offset, ok = e.Val(dwarf.AttrSpecification).(dwarf.Offset)
	}
	if !ok || hops == maxHops {
		return own
	}
	name, ok := u.names[offset]
	if !ok {
		r := u.dwarf.Reader()
		r.Seek(offset)
		if declaration, _ := r.Next(); declaration != nil {
			name = u.name(declaration, hops+1)
		}
		u.names[offset] = name
	}
	return cmp.Or(name, own)
}
