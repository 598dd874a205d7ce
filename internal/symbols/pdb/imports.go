package pdb

import (
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// With link-time code generation, a compiland refers to a function that it
// inlined from another by that one's own id for it.

// idImports lists the ids that a compiland takes from one other.
type idImports struct {
	name uint32 // in the string table
	ids  []byte // four bytes each
}

func (u *compiland) readImports(data []byte) {
	for c := cursor.New(data); c.Len() > 0; {
		u.imports = append(u.imports, idImports{c.U32(), c.Bytes(4 * uint64(c.U32()))})
	}
}

func (u *compiland) readExports(data []byte) {
	if u.exports == nil {
		u.exports = map[uint32]uint32{}
	}
	for ; len(data) >= 8; data = data[8:] {
		u.exports[le.Uint32(data)] = le.Uint32(data[4:])
	}
}

// resolveID returns the PDB's own index for an id, or 0.
func (u *compiland) resolveID(id uint32) uint32 {
	const imported, indexBits = 1 << 31, 20
	if id&imported == 0 {
		return id
	}
	from, index := int(id&^imported>>indexBits), uint64(id&(1<<indexBits-1))
	if from >= len(u.imports) {
		return 0
	}
	c := cursor.At(u.imports[from].ids, 4*index)
	return u.file.exportsOf(u.file.text(u.imports[from].name))[c.U32()]
}

func (f *File) exportsOf(name string) map[uint32]uint32 {
	if f.compilandByName == nil {
		f.compilandByName, f.exports = map[string]int{}, map[int]map[uint32]uint32{}
		for i, entry := range f.dbi.compilands {
			f.compilandByName[strings.ToLower(string(entry.name))] = i
		}
	}
	index, ok := f.compilandByName[strings.ToLower(name)]
	if _, read := f.exports[index]; ok && !read {
		f.exports[index] = f.compiland(index).exports
	}
	if !ok {
		return nil
	}
	return f.exports[index]
}
