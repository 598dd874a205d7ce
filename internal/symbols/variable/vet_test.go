package variable_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestVet(t *testing.T) {
	var image synth.Image
	begin := image.Add(`
		48895c2408 | 4883ec28
		894c2420 | 85d2 | 7404 | 89542424
		89cb | 8903 | 488b5c2430 | 8900
		4883c428 | c3`, "01090300 0942 0934 0600 0000").Begin
	// 00 mov [rsp+8], rbx; 05 sub rsp, 0x28
	// 09 mov [rsp+0x20], ecx; 0d test edx, edx; 0f jz 15; 11 mov [rsp+0x24], edx
	// 15 mov ebx, ecx; 17 mov [rbx], eax; 19 mov rbx, [rsp+0x30]; 1e mov [rax], eax
	// 20 add rsp, 0x28; 24 ret
	number := basic(variable.Signed, 4)
	at := func(offset int64) variable.Variable {
		place := variable.Place{Kind: variable.AtRegister, Register: xdata.RSP, Offset: offset}
		return variable.Variable{Type: number, Place: place}
	}
	inRBX := variable.Variable{Type: number, Place: variable.Place{Kind: variable.InRegister, Register: xdata.RBX}}
	array, fifth, rivalled, spilled := at(0x24), at(0x50), at(0x20), at(0x20)
	array.Type, fifth.Parameter, spilled.NeedsStore = around(variable.Array, 4, number), true, true
	rivalled.Rivals = []symbol.Range{{Begin: begin + 9, End: begin + 0xd}}
	for _, test := range []struct {
		name               string
		variable           variable.Variable
		offset             uint32
		noImage, available bool
	}{
		{"stored", spilled, 0x17, false, true},
		{"about to be stored", at(0x20), 9, false, false},
		{"stored on one path", at(0x24), 0x17, false, false},
		{"array stored on one path", array, 0x17, false, true},
		{"home slot with a saved register", at(0x30), 0x17, false, false},
		{"stored by the caller", fifth, 0x17, false, true},
		{"stored for another", rivalled, 0x17, false, false},
		{"prolog", fifth, 5, false, false},
		{"epilog", at(0x20), 0x24, false, false},
		{"register", inRBX, 0x17, false, true},
		{"restored register", inRBX, 0x1e, false, false},
		{"no image", at(0x20), 0x17, true, true},
		{"no image to show a store", spilled, 0x17, true, false},
		{"no image, at a return", at(0x20), 0x24, true, false},
	} {
		code := variable.Code{Start: begin, Bytes: image.Bytes(begin + test.offset)}
		if !test.noImage {
			code.Table = table.Sorted(&image)
		}
		levels := [][]variable.Variable{{test.variable}}
		variable.Vet(levels, variable.Point{RVA: begin + test.offset}, code)
		if place := levels[0][0].Place; (place.Kind != variable.Nowhere) != test.available {
			t.Errorf("%s: %+v, want available to be %v", test.name, place, test.available)
		}
	}
}
