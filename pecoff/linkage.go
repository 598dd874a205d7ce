package pecoff

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// maxLinkageBytes bounds the names of all exports, or of all imports, which may share their bytes.
const maxLinkageBytes = 64 << 20

// Exports returns the named exports in order of RVA, without forwarded ones.
// With an error, it returns those that it could read.
func (f *File) Exports() ([]Symbol, error) { return f.exports() }

// Export returns the RVA of the export with a name, or false if there is none.
func (f *File) Export(name string) (uint32, bool) {
	f.exportsByName.Do(func() {
		exports, _ := f.Exports() // what could be read serves
		f.exportsByName.rvas = make(map[string]uint32, len(exports))
		for _, s := range exports {
			f.exportsByName.rvas[s.Name] = s.RVA
		}
	})
	rva, ok := f.exportsByName.rvas[name]
	return rva, ok
}

// Import returns the library that fills a slot of the import table, or "" if the
// RVA is no such slot, and the function's name, or "" if it is imported by its ordinal.
func (f *File) Import(slot uint32) (library, name string) {
	imports, _ := f.Imports() // what could be read serves
	i := sort.Search(len(f.libraries), func(i int) bool { return f.libraries[i].begin > slot })
	if i == 0 || slot >= f.libraries[i-1].end {
		return "", ""
	}
	byRVA := func(s Symbol, rva uint32) int { return cmp.Compare(s.RVA, rva) }
	if j, named := slices.BinarySearchFunc(imports, slot, byRVA); named {
		name = imports[j].Name
	}
	return f.libraries[i-1].name, name
}

// A library is one that is imported from, with its slots.
type library struct {
	name       string
	begin, end uint32
}

// Imports returns the slots that hold the addresses of functions imported by
// name, in order of RVA. With an error, it returns those that it could read.
func (f *File) Imports() ([]Symbol, error) { return f.imports() }

// A nameList gathers symbols whose names are at RVAs.
type nameList struct {
	file    *File
	symbols []Symbol
	spent   int
	err     error
}

// add adds a symbol, and reports whether there is room for more.
func (l *nameList) add(nameRVA, rva uint32) bool {
	data := l.file.Bytes(nameRVA)
	name, _, ended := bytes.Cut(data[:min(len(data), maxNameLength)], []byte{0})
	if ended && len(name) > 0 {
		l.symbols = append(l.symbols, Symbol{string(name), rva, true})
	} else if l.err == nil {
		l.err = fmt.Errorf("the name at %#x cannot be read", nameRVA)
		if len(name) == maxNameLength {
			l.err = fmt.Errorf("the name at %#x is over the limit of %d KiB", nameRVA, maxNameLength>>10)
		}
	}
	return l.spend(len(name))
}

func (l *nameList) spend(bytes int) bool {
	const symbolSize = 32
	l.spent += bytes + symbolSize
	if l.spent > maxLinkageBytes {
		l.err = errors.New("its names are over the limit of 64 MiB")
	}
	return l.spent <= maxLinkageBytes
}

func (l *nameList) result(table string, err error) ([]Symbol, error) {
	err = cmp.Or(l.err, err)
	if err != nil {
		err = fmt.Errorf("the %s table: %w", table, err)
	}
	return sortSymbols(l.symbols), err
}

func (f *File) readExports() ([]Symbol, error) {
	const nameCountField, usualExports = 24, 1 << 12
	d := f.directories[exportDirectory]
	if d.rva == 0 {
		return nil, nil
	}
	c := cursor.At(f.Bytes(d.rva), nameCountField)
	count := c.U32()
	addresses, names, ordinals := cursor.New(f.Bytes(c.U32())), cursor.New(f.Bytes(c.U32())), cursor.New(f.Bytes(c.U32()))
	list := nameList{file: f, symbols: make([]Symbol, 0, min(uint64(count), uint64(names.Len()/4), usualExports))}
	for range count {
		addresses.MoveTo(4 * uint64(ordinals.U16()))
		name, rva := names.U32(), addresses.U32()
		if err := cmp.Or(c.Err(), names.Err(), ordinals.Err(), addresses.Err()); err != nil {
			return list.result("export", err)
		}
		if forwarded := rva-d.rva < d.size; !forwarded && !list.add(name, rva) {
			break
		}
	}
	return list.result("export", c.Err())
}

func (f *File) readImports() ([]Symbol, error) {
	const byOrdinal, hintSize = 1 << 63, 2
	if f.Object {
		return f.objectImports()
	}
	if f.directories[importDirectory].rva == 0 {
		return nil, nil
	}
	list := nameList{file: f}
	c := cursor.New(f.Bytes(f.directories[importDirectory].rva))
	for list.spend(0) {
		lookup := c.U32()
		c.Skip(8)
		name, slot := c.U32(), c.U32()
		if slot == 0 {
			break
		}
		thunks, first := cursor.New(f.Bytes(cmp.Or(lookup, slot))), slot
		for thunk := thunks.U64(); thunk != 0 && list.spend(0); thunk, slot = thunks.U64(), slot+8 {
			if thunk&byOrdinal == 0 {
				list.add(uint32(thunk)+hintSize, slot)
			}
		}
		const maxFileName = 260
		text := f.Bytes(name)
		text, _, _ = bytes.Cut(text[:min(len(text), maxFileName)], []byte{0})
		f.libraries = append(f.libraries, library{string(text), first, slot})
		list.spend(len(text))
	}
	slices.SortFunc(f.libraries, func(a, b library) int { return cmp.Compare(a.begin, b.begin) })
	return list.result("import", c.Err())
}

func (f *File) objectImports() ([]Symbol, error) {
	symbols, err := f.Symbols()
	var imports []Symbol
	for _, s := range symbols {
		if name, ok := strings.CutPrefix(s.Name, "__imp_"); ok {
			imports = append(imports, Symbol{name, s.RVA, true})
		}
	}
	return imports, err
}

// sortSymbols returns symbols in order of RVA, and otherwise as they came. Sorting
// numbers is several times faster than a stable sort of the symbols themselves.
func sortSymbols(symbols []Symbol) []Symbol {
	keys := make([]uint64, len(symbols))
	for i, s := range symbols {
		keys[i] = uint64(s.RVA)<<32 | uint64(i)
	}
	slices.Sort(keys)
	sorted := slices.Grow([]Symbol(nil), len(symbols))
	for _, key := range keys {
		sorted = append(sorted, symbols[uint32(key)])
	}
	return sorted
}
