package variable

import (
	"encoding/binary"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// spacedRegisters is a Machine in which register n holds n * 0x1000, and the CFA is 0x10 above RBP.
type spacedRegisters struct{ Machine }

func (spacedRegisters) Register(reg xdata.Reg) []byte {
	return binary.LittleEndian.AppendUint64(nil, uint64(reg)<<12)
}
func (spacedRegisters) CFA() (uint64, bool) { return 0x5010, true }

func TestPointerIn(t *testing.T) {
	structOf := func(size uint64, members ...Member) *Type {
		return &Type{Kind: Struct, Size: size, Members: func() []Member { return members }}
	}
	pointerTo := func(t *Type) *Type { return &Type{Kind: Pointer, Size: 8, Elem: func() *Type { return t }} }
	number := &Type{Kind: Signed, Size: 4}
	customer := structOf(8, Member{Name: "a", Type: number, Offset: 4}, Member{Name: "b", Type: number, Offset: 4})
	base := structOf(8, Member{Name: "id", Type: number}, Member{Name: "total", Type: number, Offset: 4})
	order := structOf(16, Member{Name: "Base", Type: base, Base: true},
		Member{Name: "customer", Type: pointerTo(customer), Offset: 8})
	variables := []Variable{
		{Name: "count", Type: number, Place: Place{Kind: InRegister, Register: xdata.RDX}},
		{Name: "kept", Type: pointerTo(order), Place: Place{Kind: InRegister, Register: xdata.RCX}},
		{Name: "computed", Type: pointerTo(order), Place: Place{Kind: Computed, Compute: func(Machine) Place {
			return Place{Kind: InRegister, Register: xdata.RSI}
		}}},
		{Name: "stored", Type: pointerTo(order), Place: Place{Kind: AtCFA}},
		{Name: "local", Type: order, Place: Place{Kind: AtRegister, Register: xdata.RSP, Offset: 0x20}},
	}
	for _, c := range []struct {
		before string
		reg    xdata.Reg
		want   string // with the member at offset 4, if there is just one
	}{
		{"", xdata.RCX, "kept->total"},
		{"", xdata.RSI, "computed->total"},
		{"", xdata.RDX, ""},
		{"", xdata.RAX, ""},
		{"48 89 c8", xdata.RAX, "kept->total"},                     // mov rax, rcx
		{"48 8b 41 08", xdata.RAX, "kept->customer"},               // mov rax, [rcx+8]
		{"48 8b 41 08 48 89 d9", xdata.RAX, ""},                    // and then mov rcx, rbx
		{"48 8b 01", xdata.RAX, ""},                                // mov rax, [rcx]
		{"48 8b 45 10 89 da", xdata.RAX, "stored->total"},          // mov rax, [rbp+0x10]; mov edx, ebx
		{"48 8b 45 10 48 8b 40 08", xdata.RAX, "stored->customer"}, // ...; mov rax, [rax+8]
		{"48 8b 45 10 48 ff c0", xdata.RAX, ""},                    // ...; inc rax
		{"8b 45 10", xdata.RAX, ""},                                // mov eax, [rbp+0x10]
		{"48 8b 44 24 28", xdata.RAX, "local.customer"},            // mov rax, [rsp+0x28]
	} {
		trace := Trace{Machine: spacedRegisters{}, Variables: variables}
		for code := synth.Hex(c.before); len(code) > 0; {
			var inst x86.Inst
			inst.Decode(code)
			trace.Before, code = append(trace.Before, inst), code[inst.Len:]
		}
		got := ""
		if pointer, ok := trace.PointerIn(c.reg); ok {
			got = pointer.Text
			if member, ok := pointer.Through(4, 4); ok {
				got = member.Text
			}
		}
		if got != c.want {
			t.Errorf("%v after %q: got %q, want %q", c.reg, c.before, got, c.want)
		}
	}
}
