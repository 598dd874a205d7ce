package audit

import "github.com/unwind64/unwind64/internal/symbols/symbol"

// StartsIn returns where a PDB, which may be nil, has a function or a public name of code.
func StartsIn(pdb symbol.Source) []uint32 {
	if pdb == nil {
		return nil
	}
	var starts []uint32
	for label := range pdb.Labels() {
		starts = append(starts, label.RVA)
	}
	for f := range pdb.Functions() { //nolint:errcheck // what could be read serves
		if f != nil {
			starts = append(starts, f.Begin)
		}
	}
	return starts
}
