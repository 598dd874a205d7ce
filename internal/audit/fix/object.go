package fix

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// relocationRVA is IMAGE_REL_AMD64_ADDR32NB.
const relocationRVA = 3

// An objectEditor takes entries out of an object's .pdata, and puts new ones into sections of their own.
// Old records stay in .xdata, since other entries may share them.
type objectEditor struct {
	*coffObject
	file   *pecoff.File
	homes  map[int32]home   // by the number of a COMDAT section of code; all other code shares 0
	starts map[int32]uint32 // the symbols that were added for sections that had none
}

// A home is the numbers of the sections that take new entries and records.
type home struct{ pdata, xdata int32 }

// A spot is an offset in a section.
type spot struct {
	section int32
	offset  uint32
}

// A placedEntry is an entry whose addresses are left to the linker.
type placedEntry struct{ begin, end, record spot }

// rewriteObject applies a plan to the object that f was parsed from. It returns data itself if nothing changes.
func rewriteObject(data []byte, f *pecoff.File, plan *repair.Plan) ([]byte, error) {
	if len(plan.Repairs) == 0 {
		return data, nil
	}
	o, err := readObject(data)
	if err != nil {
		return nil, err
	}
	if err := o.checkRelocations(); err != nil {
		return nil, err
	}
	e := &objectEditor{o, f, map[int32]home{}, map[int32]uint32{}}
	if err := e.removeEntries(plan); err != nil {
		return nil, err
	}
	for _, r := range plan.Repairs {
		if err := e.addEntries(r.Add); err != nil {
			return nil, err
		}
	}
	for _, s := range o.sections[len(f.Sections):] {
		s.measure()
	}
	return o.write()
}

// checkRelocations refuses a relocation to no symbol, to which a new symbol would give a meaning.
func (o *coffObject) checkRelocations() error {
	for i, s := range o.sections {
		for _, r := range s.relocations {
			if r.symbol >= o.records {
				return fmt.Errorf("section %d: the relocation at %#x is to symbol %d, of %d",
					i+1, r.offset, r.symbol, o.records)
			}
		}
	}
	return nil
}

func holdsEntries(section string) bool {
	return section == ".pdata" || strings.HasPrefix(section, ".pdata$") || strings.HasPrefix(section, ".pdata.")
}

func (e *objectEditor) removeEntries(plan *repair.Plan) error {
	unwanted := map[xdata.Function]bool{}
	for _, r := range plan.Repairs {
		for _, entry := range r.Remove {
			unwanted[entry] = true
		}
	}
	cuts := map[int32][]uint32{} // the offsets of the entries that go, by section
	for i, s := range e.file.Sections {
		if !holdsEntries(s.Name) {
			continue
		}
		number, relocated := int32(i+1), e.file.Bytes(s.RVA)
		for at := 0; at+xdata.FunctionSize <= min(len(relocated), len(e.sections[i].data)); at += xdata.FunctionSize {
			if entry, _ := xdata.DecodeFunction(relocated[at:]); unwanted[entry] {
				cuts[number] = append(cuts[number], uint32(at))
			}
		}
		if cuts[number] != nil {
			e.sections[i].cut(cuts[number])
		}
	}
	moved := map[uint32]bool{}
	for _, s := range e.symbols {
		if offsets := cuts[s.section]; offsets != nil {
			s.value, _ = afterCuts(s.value, offsets)
			moved[s.index] = true
		}
	}
	for i, s := range e.sections {
		if slices.ContainsFunc(s.relocations, func(r relocation) bool { return moved[r.symbol] }) {
			return fmt.Errorf("section %d (%s) points into a function table, whose entries therefore cannot be replaced",
				i+1, e.file.Sections[i].Name)
		}
	}
	return nil
}

// cut removes the entries at some offsets, which ascend.
func (s *coffSection) cut(offsets []uint32) {
	var data []byte
	from := uint32(0)
	for _, at := range offsets {
		data = append(data, s.data[from:at]...)
		from = at + xdata.FunctionSize
	}
	s.data = append(data, s.data[from:]...)
	var relocations []relocation
	for _, r := range s.relocations {
		if offset, kept := afterCuts(r.offset, offsets); kept {
			relocations = append(relocations, relocation{offset, r.symbol, r.kind})
		}
	}
	s.relocations = relocations
	s.measure()
}

// afterCuts returns where an offset is once the entries at cuts are gone, and whether its own entry is still there.
func afterCuts(offset uint32, cuts []uint32) (uint32, bool) {
	entry := offset - offset%xdata.FunctionSize
	before, isCut := slices.BinarySearch(cuts, entry)
	if isCut {
		offset = entry
	}
	return offset - uint32(before)*xdata.FunctionSize, !isCut
}

func (e *objectEditor) addEntries(entries []repair.Entry) error {
	placed := make([]placedEntry, len(entries))
	for _, chained := range []bool{false, true} { // parents first
		for i, entry := range entries {
			if entry.Info.IsChained() != chained {
				continue
			}
			var err error
			placed[i], err = e.addRecord(entry, placed)
			if err != nil {
				return err
			}
		}
	}
	for _, entry := range placed {
		e.appendEntry(e.homeOf(entry.begin.section).pdata, entry)
	}
	return nil
}

func (e *objectEditor) addRecord(entry repair.Entry, siblings []placedEntry) (placedEntry, error) {
	index, found := slices.BinarySearchFunc(e.file.Sections, entry.Begin, func(s pecoff.Section, rva uint32) int {
		return cmp.Compare(s.RVA, rva)
	})
	if !found {
		index--
	}
	if index < 0 || entry.End-e.file.Sections[index].RVA > e.file.Sections[index].Size {
		return placedEntry{}, fmt.Errorf("the code at %#x runs past the end of its section", entry.Begin)
	}
	code, base := int32(index+1), e.file.Sections[index].RVA
	record, err := entry.Info.Append(nil)
	if err != nil {
		return placedEntry{}, err
	}
	number := e.homeOf(code).xdata
	records := e.sections[number-1]
	at := spot{number, uint32(len(records.data))}
	if entry.Info.IsChained() {
		records.data = append(records.data, record[:len(record)-xdata.FunctionSize]...)
		e.appendEntry(number, siblings[entry.Parent])
	} else {
		records.data = append(records.data, record...)
	}
	records.data = append(records.data, make([]byte, -len(records.data)&3)...)
	return placedEntry{spot{code, entry.Begin - base}, spot{code, entry.End - base}, at}, nil
}

// homeOf returns where the unwind data of a section of code goes. That of COMDAT code must be discarded with it.
func (e *objectEditor) homeOf(code int32) home {
	if e.sections[code-1].flags&flagCOMDAT == 0 {
		code = 0
	}
	h, exists := e.homes[code]
	if !exists {
		h.xdata = e.addSection(".xdata", code)
		h.pdata = e.addSection(".pdata", code)
		e.homes[code] = h
	}
	return h
}

func (e *objectEditor) appendEntry(number int32, entry placedEntry) {
	s := e.sections[number-1]
	for _, target := range []spot{entry.begin, entry.end, entry.record} {
		s.relocations = append(s.relocations, relocation{uint32(len(s.data)), e.startOf(target.section), relocationRVA})
		s.data = little.AppendUint32(s.data, target.offset)
	}
}

// startOf returns a local symbol for the start of a section. An external one might be bound to another object's code.
func (e *objectEditor) startOf(number int32) uint32 {
	if s := e.sections[number-1].symbol; s != nil {
		return s.index
	}
	if _, exists := e.starts[number]; !exists {
		e.starts[number] = e.records
		e.addSymbol(&coffSymbol{name: [8]byte([]byte("$start\x00\x00")), section: number, class: classStatic})
	}
	return e.starts[number]
}
