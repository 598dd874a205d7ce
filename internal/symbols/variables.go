package symbols

import (
	"errors"

	"github.com/unwind64/unwind64/internal/symbols/variable"
)

// VariablesAt implements variable.Source, with the first source that has a function there.
func (n *Names) VariablesAt(at variable.Point) ([][]variable.Variable, error) {
	var errs error
	for _, source := range n.sources {
		described, ok := source.(variable.Source)
		if !ok {
			continue
		}
		levels, err := described.VariablesAt(at)
		errs = errors.Join(errs, err)
		if levels != nil {
			return levels, errs
		}
	}
	return nil, errs
}
