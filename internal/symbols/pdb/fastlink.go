package pdb

import (
	"errors"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// ErrFastLink says why a PDB gives less than others do.
var ErrFastLink = errors.New("was linked with /DEBUG:FASTLINK, so its public names are used and the rest is in " +
	"the object files; link with /DEBUG:FULL, or convert it with mspdbcmf.exe")

// hasFastLinkFeature reads the codes of features that end the information stream.
func hasFastLinkFeature(c *cursor.Cursor) bool {
	for c.Len() >= 4 {
		if string(c.Bytes(4)) == "MINI" {
			return true
		}
	}
	return false
}
