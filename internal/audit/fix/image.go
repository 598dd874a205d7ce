package fix

import (
	"errors"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/pecoff"
)

func rewriteImage([]byte, *pecoff.File, *repair.Plan, bool) (fixed []byte, notes []string, err error) {
	return nil, nil, errors.New("is an image; expected an object or a static library")
}
