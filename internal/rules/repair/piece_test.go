package repair

import (
	"testing"

	"github.com/unwind64/unwind64/xdata"
)

func TestAPieceTakesNoAllocationThatARecordCannotHold(t *testing.T) {
	for name, size := range map[string]int64{"negative": -8, "small and odd": 4, "huge and odd": 0x80004} {
		var c piece
		if c.allocate(0, size) || len(c.ops) > 0 {
			t.Errorf("%s: it is taken as %v", name, c.ops)
		}
	}
}

func TestAPieceTakesNoSaveThatARecordCannotHold(t *testing.T) {
	for _, test := range []struct {
		name   string
		reg    xdata.Reg
		offset int64
	}{
		{"below the base", xdata.RBX, -8},
		{"at no multiple of 8", xdata.RBX, 4},
		{"of an XMM register in a slot that is not aligned", xdata.XMM6, 8},
		{"of a register that only APX has", xdata.R30, 8},
	} {
		c := piece{depth: 0x30}
		c.save(0, test.reg, test.offset)
		if len(c.ops) > 0 {
			t.Errorf("a save %s is taken as %v", test.name, c.ops)
		}
	}
}
