package table

import (
	"testing"

	"github.com/unwind64/unwind64/xdata"
)

func TestWhichPairsAreInPopOrder(t *testing.T) {
	type ops = []xdata.Op
	pair := func(first, second xdata.Reg) xdata.Op { return xdata.Op{Kind: xdata.Push2, Reg: first, Reg2: second} }
	consecutive := xdata.Op{Kind: xdata.PushConsecutive, Reg: xdata.R12, Reg2: xdata.R13}
	for name, c := range map[string]struct {
		prolog ops
		pop    xdata.Op
		want   bool
	}{
		"as in the prolog":      {ops{pair(xdata.RBX, xdata.RSI)}, pair(xdata.RBX, xdata.RSI), false},
		"the other way round":   {ops{pair(xdata.RBX, xdata.RSI)}, pair(xdata.RSI, xdata.RBX), true},
		"consecutive registers": {ops{consecutive}, pair(xdata.R13, xdata.R12), true},
		"only the first agrees": {ops{pair(xdata.RBX, xdata.RDI)}, pair(xdata.RSI, xdata.RBX), false},
		"only the second":       {ops{pair(xdata.RDI, xdata.RSI)}, pair(xdata.RSI, xdata.RBX), false},
		"a single push":         {ops{{Kind: xdata.PushReg, Reg: xdata.RBX}}, pair(xdata.RAX, xdata.RBX), false},
	} {
		f := Fragment{Chain: []Record{{Info: xdata.Info{Version: 3, Ops: c.prolog}}}}
		if f.InPopOrder(c.pop) != c.want {
			t.Errorf("%s: want %t", name, c.want)
		}
	}
}
