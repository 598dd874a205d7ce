package inspect

import (
	"context"
	"iter"
	"os"
	"slices"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
)

// SymbolFileOfPDB makes a symbol file from a PDB alone. It also returns how many functions get no CFI.
func SymbolFileOfPDB(path string) (s *SymbolFile, withoutCFI int, err error) {
	debug, id, err := symbols.OpenPDB(path)
	if err != nil {
		return nil, 0, err
	}
	defer debug.Close() //nolint:errcheck // only read from
	s = &SymbolFile{path: path, Shortfall: debug.Shortfall()}
	s.id.Name, s.id.ID = file.UnpackedName(path), id
	if file.HasExtension(s.id.Name, ".pdz") { // images name the PDB that it was made from
		s.id.Name = s.id.Name[:len(s.id.Name)-len("z")] + "b"
	}
	s.contents.Header = breakpad.Header{DebugFile: s.id.Name, DebugID: id}
	s.contents.Functions, s.contents.Labels, s.Damage = debug.Names(nil).List()
	s.contents.CPU = debug.Frames().OtherCPU()
	if s.contents.CPU != "" {
		s.rules = func(context.Context) iter.Seq[rule.Run] { return slices.Values([]rule.Run{}) }
		return s, 0, nil
	}
	s.contents.FromFrameSizes = true
	runs, withoutCFI, err := debug.Frames().Runs()
	if err != nil {
		s.Damage = append(s.Damage, err)
	}
	s.rules = func(context.Context) iter.Seq[rule.Run] { return slices.Values(runs) }
	return s, withoutCFI, nil
}

// OtherCPU names the processor of a PDB that is not for x64, and so gives names alone. Otherwise it returns "".
func (s *SymbolFile) OtherCPU() string { return s.contents.CPU }

// holdsExactCFI reports whether there is a symbol file at path whose CFI was made from an image.
func holdsExactCFI(path string) bool {
	data, err := os.ReadFile(path)
	if err != nil {
		return false
	}
	sym, err := breakpad.Parse(data)
	return err == nil && sym.HasCFI() && !sym.FromFrameSizes
}
