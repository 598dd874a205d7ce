package dwarf

import (
	"cmp"
	"debug/dwarf"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/demangle"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

const attrMIPSLinkageName = 0x2007

// A unit is the index of one compilation unit. Its functions are read when they are asked for.
type unit struct {
	*Data                // of the unit alone, or of all
	header        header // in Data
	abbreviations []abbreviation

	top    *dwarf.Entry
	nests  bool // its language is not C, and may define functions within types and functions
	lines  lineTable
	pieces []piece // in order
	names  map[dwarf.Offset]name
	rows   []row // in order; read when variables are first asked for
}

// A piece is one range of a function's code.
type piece struct {
	symbol.Range
	*subprogram
}

type subprogram struct {
	offset dwarf.Offset
	entry  *dwarf.Entry     // once it has been read
	whole  *symbol.Function // with the inlined calls of all its pieces, once it has been read
	last   *symbol.Function // the piece that was last asked for
}

// readUnit returns what it could read, even with an error.
func (d *Data) readUnit(h header) (*unit, error) {
	u := &unit{names: map[dwarf.Offset]name{}}
	err := u.contain(func() (err error) {
		u.Data, u.top, err = d.topOf(h)
		if err != nil {
			return err
		}
		if hasCode, err := mayHaveCode(u.top); !hasCode {
			return err
		}
		u.header, u.nests = u.headerOf(u.top.Offset), mayNest(u.top)
		u.abbreviations = u.abbreviationsOf(u.header).all
		return errors.Join(u.readLines(), u.findFunctions())
	})
	symbol.Sort(u.pieces)
	return u, err
}

// contain adds to an error where the offsets of a unit that is read alone count from.
func (u *unit) contain(read func() error) error {
	err := contain(read)
	if err != nil && u.Data != nil && u.origin != 0 {
		return fmt.Errorf("%w (offsets in .debug_info count from the unit at %#x)", err, u.origin)
	}
	return err
}

func (u *unit) function(p piece) (*symbol.Function, error) {
	var err error
	if p.whole == nil {
		p.whole = &symbol.Function{Range: symbol.Range{End: u.image.Size()}}
		err = u.contain(func() (err error) {
			if err := u.readEntry(p.subprogram); err != nil {
				return err
			}
			// GCC gives a local C++ function no qualified name here, but the linker has one.
			name := u.name(p.entry, 0)
			p.whole.Name = name.text
			if !name.linked {
				p.whole.Name = cmp.Or(u.cxxSymbolAt(p.Begin), name.text)
			}
			for _, other := range symbol.StartingAt(u.pieces, p.Begin) {
				if other.End != p.End || u.readEntry(other.subprogram) != nil {
					continue
				}
				if otherName := u.name(other.entry, 0).text; otherName != name.text {
					p.whole.Others = append(p.whole.Others, otherName)
				}
			}
			p.whole.Inlines, err = u.readInlines(p.entry)
			return err
		})
	}
	// A dump may have thousands of addresses in one function, and each cut copies its lines.
	if p.last == nil || p.last.Range != p.Range {
		p.last = p.whole.Piece(p.Range, 0)
		p.last.Lines = u.lines.within(p.Range)
	}
	copied := *p.last
	return &copied, err
}

// visit calls enter for each entry below one, with the number of inlined calls that it lies in.
// Enter says whether to go on to that entry's children.
func (d *Data) visit(top *dwarf.Entry, enter func(e *dwarf.Entry, calls int) bool) error {
	r := d.dwarf.Reader()
	r.Seek(top.Offset)
	if _, err := r.Next(); err != nil || !top.Children {
		return err
	}
	for calls := []int{0}; len(calls) > 0; {
		e, err := r.Next()
		switch within := calls[len(calls)-1]; {
		case e == nil:
			return err
		case e.Tag == 0:
			calls = calls[:len(calls)-1]
		case !enter(e, within):
			r.SkipChildren()
		case e.Children && e.Tag == dwarf.TagInlinedSubroutine:
			calls = append(calls, within+1)
		case e.Children:
			calls = append(calls, within)
		}
	}
	return nil
}

func (u *unit) findFunctions() error {
	if u.skimFunctions() {
		return nil
	}
	return u.visitFunctions()
}

func mayNest(top *dwarf.Entry) bool {
	const c89, c, c99, c11 = 0x01, 0x02, 0x0c, 0x1d
	language, _ := top.Val(dwarf.AttrLanguage).(int64)
	return language != c89 && language != c && language != c99 && language != c11
}

// skimFunctions is visitFunctions the fast way. It reports whether that served, and otherwise adds nothing.
func (u *unit) skimFunctions() bool {
	subprograms, ok := u.skim(u.top.Offset, dwarf.TagSubprogram, u.mayHoldFunctions)
	if !ok {
		return false
	}
	for _, s := range subprograms {
		if s.hasBounds {
			if r, isCode := u.toRVAs(s.begin, s.end); isCode {
				u.pieces = append(u.pieces, piece{r, &subprogram{offset: s.offset}})
			}
			continue
		}
		e := u.entryAt(s.offset)
		if e == nil { // visitFunctions meets the error again
			u.pieces = nil
			return false
		}
		u.addFunction(e)
	}
	return true
}

func (u *unit) visitFunctions() error {
	return u.visit(u.top, func(e *dwarf.Entry, _ int) bool {
		if e.Tag == dwarf.TagSubprogram {
			u.addFunction(e)
		}
		return u.mayHoldFunctions(e.Tag)
	})
}

func (u *unit) mayHoldFunctions(tag dwarf.Tag) bool {
	return u.nests && tag != dwarf.TagInlinedSubroutine
}

func (u *unit) addFunction(e *dwarf.Entry) {
	s := &subprogram{offset: e.Offset, entry: e}
	for _, r := range u.codeOf(e) {
		u.pieces = append(u.pieces, piece{r, s})
	}
}

// readEntry sets the entry of a subprogram. A skim does not see all that can be wrong with one.
func (u *unit) readEntry(s *subprogram) (err error) {
	if s.entry == nil {
		s.entry, err = u.readEntryAt(s.offset)
	}
	return err
}

type name struct {
	text   string
	linked bool // it comes from the linker's name, and so is qualified
}

// name follows an entry to its declaration, and prefers the linker's name.
func (u *unit) name(e *dwarf.Entry, hops int) name {
	const maxHops = 8
	if linkage, ok := cmp.Or(e.Val(dwarf.AttrLinkageName), e.Val(attrMIPSLinkageName)).(string); ok {
		return name{demangle.Name(linkage), true}
	}
	own, _ := e.Val(dwarf.AttrName).(string)
	offset, ok := e.Val(dwarf.AttrAbstractOrigin).(dwarf.Offset)
	if !ok {
		offset, ok = e.Val(dwarf.AttrSpecification).(dwarf.Offset)
	}
	if !ok || hops == maxHops {
		return name{text: own}
	}
	declared, ok := u.names[offset]
	if !ok {
		if declaration := u.entryAt(offset); declaration != nil {
			declared = u.name(declaration, hops+1)
		}
		u.names[offset] = declared
	}
	return cmp.Or(declared, name{text: own})
}

// cxxSymbolAt returns the readable form of a mangled COFF symbol at rva, or "".
func (u *unit) cxxSymbolAt(rva uint32) string {
	if !u.nests {
		return ""
	}
	symbols, _ := u.container.Symbols() // what could be read serves
	compareRVA := func(s pecoff.Symbol, rva uint32) int { return cmp.Compare(s.RVA, rva) }
	i, ok := slices.BinarySearchFunc(symbols, rva, compareRVA)
	if !ok || !strings.HasPrefix(symbols[i].Name, "_Z") {
		return ""
	}
	return demangle.Name(symbols[i].Name)
}
