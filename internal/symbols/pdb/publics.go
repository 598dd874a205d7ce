package pdb

import (
	"iter"
	"sort"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// publicMap locates the list of the public symbols' offsets, which is in order of address.
func (f *File) publicMap() (at uint32, count int) {
	const headerSize = 28
	header, err := f.dbi.publics.view(0, headerSize)
	if err != nil {
		return 0, 0
	}
	at, size := headerSize+le.Uint32(header), le.Uint32(header[4:])
	if f.dbi.publics.checkRange(at, size) != nil {
		return 0, 0
	}
	return at, int(size / 4)
}

// public returns a symbol with its original RVA, and whether it is in code.
func (f *File) public(mapAt uint32, i int) (symbol.Label, bool) {
	const publicSymbol, functionFlag = 0x110e, 2
	nowhere := symbol.Label{RVA: ^uint32(0)}
	offset, err := f.dbi.publics.view(mapAt+4*uint32(i), 4)
	if err != nil {
		return nowhere, false
	}
	r, err := f.dbi.symbols.record(le.Uint32(offset))
	flags, within, section, name := r.U32(), r.U32(), r.U16(), r.CString()
	rva, ok := f.layout.rva(section, within)
	if section == 0 {
		return symbol.Label{}, false
	}
	if err != nil || r.kind != publicSymbol || !ok {
		return nowhere, false
	}
	label := symbol.Label{Name: string(name), RVA: rva, Function: flags&functionFlag != 0}
	return label, f.layout.sections[section-1].executable
}

// LabelBefore implements symbol.Source.
func (f *File) LabelBefore(rva uint32) (symbol.Label, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, ok := f.layout.toOriginal.translate(rva)
	at, count := f.publicMap()
	i := sort.Search(count, func(i int) bool {
		label, _ := f.public(at, i)
		return label.RVA > original
	})
	if !ok || i == 0 {
		return symbol.Label{}, false
	}
	label, isCode := f.public(at, i-1)
	label.RVA, ok = f.layout.fromOriginal.translate(label.RVA)
	return label, ok && isCode && label.RVA <= rva
}

// LabelsAt implements symbol.Source.
func (f *File) LabelsAt(rva uint32) (labels []symbol.Label) {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, ok := f.layout.toOriginal.translate(rva)
	if !ok {
		return nil
	}
	at, count := f.publicMap()
	first := sort.Search(count, func(i int) bool {
		label, _ := f.public(at, i)
		return label.RVA >= original
	})
	for i := first; i < min(count, first+symbol.MaxAtOneAddress); i++ {
		label, isCode := f.public(at, i)
		if !isCode || label.RVA != original {
			break
		}
		label.RVA = rva
		labels = append(labels, label)
	}
	return labels
}

// Labels implements symbol.Source. The file may not be queried while it yields.
func (f *File) Labels() iter.Seq[symbol.Label] {
	return func(yield func(symbol.Label) bool) {
		f.mu.Lock()
		defer f.mu.Unlock()
		at, count := f.publicMap()
		// Entries that repeat one record may not add up to more than the stream.
		for i, unread := 0, int64(f.dbi.symbols.size); i < count && unread > 0; i++ {
			label, isCode := f.public(at, i)
			unread -= int64(len(label.Name))
			var ok bool
			label.RVA, ok = f.layout.fromOriginal.translate(label.RVA)
			if ok && isCode && !yield(label) {
				return
			}
		}
	}
}
