package pdb

import (
	"cmp"
	"sync"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// Kinds of symbol records.
const (
	symFrameProc     = 0x1012
	symThunk         = 0x1102
	symLocalProc     = 0x110f
	symGlobalProc    = 0x1110
	symSeparatedCode = 0x1132
	symCompile3      = 0x113c
	symLocalProcID   = 0x1146
	symGlobalProcID  = 0x1147
	symInlineSite    = 0x114d
	symInlineSiteEnd = 0x114e
	symInlineSite2   = 0x115d
)

// A compiland is the index of one object file's symbols and lines.
type compiland struct {
	file         *File
	stream       *stream
	streamNumber uint16
	chunks       []chunk
	compiler     func() compiler
	overloaded   map[string]bool // the names that have been looked up
	lineIndex
	err error // why the index may be incomplete
}

// A chunk is a procedure's main code, or a part that the compiler moved away from it.
type chunk struct {
	symbol.Range
	record uint32 // the offset of its own record
	parent uint32 // and of its procedure's
	number uint32 // 0 for the main code
}

func (f *File) readCompiland(entry compilandEntry) *compiland {
	u := &compiland{file: f, stream: f.msf.stream(uint32(entry.stream)), streamNumber: entry.stream}
	u.compiler = sync.OnceValue(func() compiler { return u.readCompiler(entry.symbolsSize) })
	u.err = cmp.Or(u.indexSymbols(entry.symbolsSize), u.indexLines(entry.symbolsSize+entry.oldLines, entry.newLines))
	return u
}

// A scope is the start of the record of a procedure, thunk or separated chunk.
type scope struct {
	symbol.Range
	end    uint32 // the offset of the record that closes it
	parent uint32 // for a separated chunk, its procedure's RVA
	name   []byte
	typ    uint32 // of a procedure
	placed bool
}

func (u *compiland) readScope(r *record) (s scope, ok bool) {
	r.Skip(4)
	s.end = r.U32()
	var size, offset uint32
	var section uint16
	switch r.kind {
	case symLocalProc, symGlobalProc, symLocalProcID, symGlobalProcID:
		r.Skip(4)
		size = r.U32()
		r.Skip(8)
		s.typ, offset, section, _, s.name = r.U32(), r.U32(), r.U16(), r.U8(), r.CString()
		if r.kind == symLocalProcID || r.kind == symGlobalProcID {
			s.typ = 0 // an id, which linkers replace with its type
		}
	case symThunk:
		_, offset, section, size, _, s.name = r.U32(), r.U32(), r.U16(), uint32(r.U16()), r.U8(), r.CString()
	case symSeparatedCode:
		var parentOffset uint32
		size, _, offset, parentOffset, section = r.U32(), r.U32(), r.U32(), r.U32(), r.U16()
		s.parent, _ = u.file.layout.rva(r.U16(), parentOffset)
	default:
		return s, false
	}
	s.Begin, s.placed = u.file.layout.rva(section, offset)
	s.End = s.Begin + size
	return s, r.Err() == nil
}

func (u *compiland) indexSymbols(size uint32) error {
	defer func() { symbol.Sort(u.chunks) }()
	latest := map[uint32]chunk{} // by a procedure's RVA, once it has separated code
	var procedure chunk
	for offset := uint32(4); offset < size; {
		r, err := u.stream.record(offset)
		if err != nil {
			return err
		}
		s, ok := u.readScope(&r)
		if ok && s.placed && s.Begin < s.End {
			c := chunk{s.Range, offset, offset, 0}
			if r.kind != symSeparatedCode {
				procedure = c
			} else if before, ok := latest[s.parent]; ok || procedure.Contains(s.parent) {
				c.parent, c.number = cmp.Or(before.parent, procedure.record), before.number+1
				latest[s.parent] = c
			}
			u.chunks = append(u.chunks, c)
		}
		offset = r.next
		if ok {
			offset = max(offset, s.end)
		}
	}
	return nil
}

// function reads all about one chunk. With an error, it returns what it could read.
func (u *compiland) function(c chunk, needsParameters func(name string) bool) (*symbol.Function, error) {
	f := &symbol.Function{Range: c.Range}
	r, err := u.stream.record(c.parent)
	if err != nil {
		return f, err
	}
	procedure, _ := u.readScope(&r)
	f.Name, f.Others = string(procedure.name), u.othersAt(c)
	if needsParameters(f.Name) {
		f.Parameters = u.file.parameters(procedure.typ)
	}
	var linesErr error
	f.Lines, linesErr = u.lines(c.Range)
	sites, err := u.inlineSites(r.next, procedure.end, c)
	if c.number > 0 && err == nil { // calls may also be recorded within the separated chunk itself
		r, err = u.stream.record(c.record)
		if err == nil {
			own, _ := u.readScope(&r)
			var more []inlineSite
			more, err = u.inlineSites(r.next, own.end, chunk{Range: c.Range})
			sites = append(sites, more...)
		}
	}
	for i, site := range sites {
		if needsParameters(site.name) {
			sites[i].parameters = u.file.parameters(site.typ)
		}
	}
	return f, cmp.Or(linesErr, err, addInlines(f, sites))
}

// othersAt returns the names of the other procedures that have a chunk's code.
func (u *compiland) othersAt(c chunk) (names []string) {
	for _, other := range symbol.StartingAt(u.chunks, c.Begin) {
		if other.parent == c.parent || other.End != c.End {
			continue
		}
		if r, err := u.stream.record(other.parent); err == nil && r.kind != symThunk {
			procedure, _ := u.readScope(&r)
			names = append(names, string(procedure.name))
		}
	}
	return names
}
