package pecoff

import (
	"bytes"
	"slices"
)

// BuiltByGo reports whether the file has a mark of Go's linker: a section named
// .symtab or, where a C linker has had the last word, the build information in .data.
func (f *File) BuiltByGo() bool {
	f.builtByGo.Do(func() { f.builtByGo.is = slices.ContainsFunc(f.Sections, f.hasMarkOfGo) })
	return f.builtByGo.is
}

func (f *File) hasMarkOfGo(s Section) bool {
	const buildInfo, searched = "\xff Go buildinf:", 64 << 10
	if s.Name == ".data" {
		data := f.Bytes(s.RVA)
		return bytes.Contains(data[:min(len(data), searched)], []byte(buildInfo))
	}
	return s.Name == ".symtab"
}
