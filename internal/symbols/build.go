package symbols

import (
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/pecoff"
)

// ErrOtherBuild is why an image is refused although it has the right time stamp and size.
var ErrOtherBuild = errors.New("is another build")

// errDoubtful is why an image is used only if there is no better one.
var errDoubtful = errors.New("may be another build")

// Judge says why an image with the module's code id is not plainly the one that was loaded, or returns nil.
func (m Module) Judge(image *pecoff.File, loaded Loaded) error {
	own := ModuleOf(m.Name, image)
	sameID := m.PDB.ID != "" && own.PDB.ID == m.PDB.ID
	haveChecksums := m.Checksum != 0 && own.Checksum != 0
	otherChecksum := haveChecksums && m.Checksum != own.Checksum
	if sameID && !otherChecksum {
		return nil // whatever differs in memory was changed there
	}
	code := loaded.compare(image)
	otherCode := fmt.Sprintf("its code differs from the dump's at %#x", code.firstDifference)
	if !otherChecksum || image.HadChecksum(m.Checksum) {
		switch {
		case code.differing == 0:
			return nil
		case haveChecksums || !code.contradicts: // a patch of no known form
			return fmt.Errorf("%w: %s", errDoubtful, otherCode)
		}
		return fmt.Errorf("%w: %s", ErrOtherBuild, otherCode)
	}
	checksums := fmt.Sprintf("its checksum is %#x, not %#x", own.Checksum, m.Checksum)
	const enoughCode = 128 // half of what a small dump holds around RIP
	switch {
	case sameID && !code.contradicts: // signing changes the checksum
		return nil
	case code.differing > 0:
		return fmt.Errorf("%w: %s, and %s", ErrOtherBuild, checksums, otherCode)
	case code.whole, m.TimeStamp != 0 && code.compared >= enoughCode: // what ran may be a signed copy
		return fmt.Errorf("%w: %s", errDoubtful, checksums)
	}
	return fmt.Errorf("%w: %s", ErrOtherBuild, checksums)
}
