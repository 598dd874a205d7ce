package minidump

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// ModuleName returns the file name of the loaded module that holds an address, or "".
func (d *Dump) ModuleName(address uint64) string {
	d.byAddress.Do(func() {
		for i := range d.Modules {
			m := &d.Modules[i]
			d.byAddress.modules = append(d.byAddress.modules, namedRange{m.Base, uint64(m.Size), m.Name()})
		}
		slices.SortStableFunc(d.byAddress.modules, func(a, b namedRange) int { return cmp.Compare(a.base, b.base) })
	})
	modules := d.byAddress.modules
	i := sort.Search(len(modules), func(i int) bool { return modules[i].base > address })
	if i == 0 || address-modules[i-1].base >= modules[i-1].size {
		return ""
	}
	return modules[i-1].name
}

type namedRange struct {
	base, size uint64
	name       string
}

// Stacks yields the address and the bytes of each thread's stack that the dump holds.
func (d *Dump) Stacks() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		for i := range d.Threads {
			if t := &d.Threads[i]; len(t.Stack) > 0 && !yield(t.StackAddress, t.Stack) {
				return
			}
		}
	}
}
