package symbols

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestFoldedProcedures(t *testing.T) {
	var records []byte
	for _, name := range []string{"width\x00", "height\x00"} {
		records = synth.Bytes(records, synth.Record(0x1110, 0, 0, 0, 6, 0, 0, 0, 0, uint16(1), uint8(0), name))
	}
	debug, _, err := OpenPDB(synth.Write(t, t.TempDir(), "a.pdb", (&synth.PDB{PageSize: 512, Symbols: records}).File()))
	synth.Must(0, err)
	defer debug.Close() //nolint:errcheck // only read from
	got := synth.Must(debug.Names(nil).At(synth.CodeAt + 1))
	if got.Function() != "width" || !got.Folded || strings.Join(got.Others, " ") != "height" {
		t.Errorf("%+v", got)
	}
}
