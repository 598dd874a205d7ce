package pdb

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

const (
	typeInt, typePair, typeFunction = 0x74, 0x1000, 0x1004
	cvECX, cvEBX, cvESI, cvRSP      = uint16(18), uint16(20), uint16(23), uint16(335)
)

// withVariables has "f(int)" in 0x80 bytes at 0x1010, whose body is from +4 to +0x7a for MSVC.
func withVariables(byMSVC bool, records ...[]byte) *synth.PDB {
	name, body := "clang\x00", synth.Bytes(0, 0)
	if byMSVC {
		name, body = "Microsoft (R) Optimizing Compiler\x00", synth.Bytes(4, 0x7a)
	}
	compile := synth.Record(0x113c, 1, [5]uint16{}, uint16(19), uint16(32), 0, name)
	inner := synth.Record(0x1012, 40, 0, 0, 0, 0, uint16(0), 1<<14|1<<16)
	for _, record := range records {
		inner = append(inner, record...)
	}
	start := func(end int) []byte {
		return synth.Record(0x1110, 0, end, 0, 0x80, body, typeFunction, 0x10, uint16(1), uint8(0), "f\x00")
	}
	member := func(offset uint16, name string) []byte {
		return synth.Bytes(uint16(0x150d), uint16(3), typeInt, offset, name)
	}
	return &synth.PDB{
		PageSize: 512,
		Symbols:  synth.Bytes(compile, start(4+len(compile)+len(start(0))+len(inner)), inner, synth.Record(6)),
		Types: synth.Bytes(
			synth.Record(0x1505, uint16(0), uint16(0x80), 0, 0, 0, uint16(0), "Pair\x00"),
			synth.Record(0x1203, member(0, "x\x00"), member(4, "y\x00")),
			synth.Record(0x1505, uint16(2), uint16(0), 0x1001, 0, 0, uint16(8), "Pair\x00"),
			synth.Record(0x1201, 1, typeInt),
			synth.Record(0x1008, 3, uint16(0), uint16(1), 0x1003)),
	}
}

func TestPlaces(t *testing.T) {
	tracked := func(name string, typ int, flags uint16) []byte { return synth.Record(0x113e, typ, flags, name+"\x00") }
	span := func(begin int, size uint16) []byte { return synth.Bytes(0x10+begin, uint16(1), size) }
	relative := func(name string, offset int) []byte { return synth.Record(0x1111, offset, typeInt, cvRSP, name+"\x00") }
	inBlock := func(begin, size int, records ...any) []byte {
		start := synth.Record(0x1103, 0, 0, size, 0x10+begin, uint16(1), "\x00")
		return synth.Bytes(start, synth.Bytes(records...), synth.Record(6))
	}
	plain := withVariables(true, relative("n", 48), relative("sum", 32), inBlock(0x20, 8, relative("i", 36)))
	gapped := withVariables(true, tracked("n", typeInt, 1),
		synth.Record(0x1141, cvEBX, uint16(0), span(8, 0x20), uint16(8), uint16(4)),
		synth.Record(0x1141, cvESI, uint16(1), span(0x30, 8)), relative("n", 48))
	spilled := withVariables(true, tracked("n", typeInt, 1),
		synth.Record(0x1141, cvECX, uint16(0), span(0, 0x10)), synth.Record(0x1144, 48))
	dropped := withVariables(true, tracked("v", typeInt, 0), relative("n", 48))
	split := withVariables(false, tracked("p", typePair, 0), synth.Record(0x1143, cvESI, uint16(0), 4, span(0, 0x80)))
	shared := withVariables(false, tracked("late", typeInt, 0), synth.Record(0x1142, 32, span(4, 0x70)),
		inBlock(0x20, 8, tracked("early", typeInt, 0), synth.Record(0x1142, 32, span(0x20, 8))))
	inlined := withVariables(false, synth.Record(0x114d, 4, 0, 0x1000, synth.Hex("0c0420")),
		tracked("a", typeInt, 1), synth.Record(0x1141, cvEBX, uint16(0), span(0, 0x80)), synth.Record(0x114e),
		synth.Record(0x1107, typeInt, uint16(0), "i\x00"))
	for _, test := range []struct {
		name   string
		pdb    *synth.PDB
		offset uint32
		inCall bool
		want   string
	}{
		{"unoptimized", plain, 0x10, false, "arg n [rsp+48]; sum [rsp+32]"},
		{"block", plain, 0x27, true, "arg n [rsp+48]; sum [rsp+32]; i [rsp+36]"},
		{"prolog", plain, 3, false, "arg n " + variable.InProlog + "; sum " + variable.InProlog},
		{"epilog", plain, 0x7e, false, "arg n " + variable.InEpilog + "; sum " + variable.InEpilog},
		{"before a gap", gapped, 0xf, false, "arg n rbx"},
		{"in a gap", gapped, 0x10, false, "arg n " + notHere},
		{"after a gap", gapped, 0x14, false, "arg n rbx"},
		{"end of a range", gapped, 0x28, false, "arg n " + notHere},
		{"only on some paths", gapped, 0x30, false, "arg n " + notHere},
		{"register before slot", spilled, 8, false, "arg n rcx"},
		{"slot before volatile register", spilled, 8, true, "arg n [rsp+48] if stored"},
		{"home slot of a dropped parameter", dropped, 8, false, "arg n optimized out; v optimized out"},
		{"pieces", split, 8, false, "p 4 bytes at 4 in rsi"},
		{"shared slot", shared, 0x20, false, "late " + variable.SlotShared + "; early [rsp+32]"},
		{"slot shared earlier", shared, 0x30, false, "late [rsp+32] but for [{4144 4152}]"},
		{"inlined", inlined, 0x23, true, "arg a rbx | i optimized out"},
		{"past an inlined call", inlined, 0x24, false, "i optimized out"},
	} {
		at := variable.Point{RVA: 0x1010 + test.offset, InCall: test.inCall}
		var levels []string
		for _, level := range synth.Must(synth.Must(parse(test.pdb.File())).VariablesAt(at)) {
			var places []string
			for _, v := range level {
				places = append(places, describePlace(v))
			}
			levels = append(levels, strings.Join(places, "; "))
		}
		if got := strings.Join(levels, " | "); got != test.want {
			t.Errorf("%s: %s, want %s", test.name, got, test.want)
		}
	}
}

func describePlace(v variable.Variable) string {
	text := v.Name + " " + v.Place.Reason
	if v.Parameter {
		text = "arg " + text
	}
	if v.Place.Kind == variable.InRegister {
		text += v.Place.Register.String()
	}
	if v.Place.Kind == variable.AtRegister {
		text += fmt.Sprintf("[%v+%d]", v.Place.Register, v.Place.Offset)
	}
	for _, piece := range v.Place.Pieces {
		text += fmt.Sprintf("%d bytes at %d in %v", piece.Size, piece.Offset, piece.Place.Register)
	}
	if v.NeedsStore {
		text += " if stored"
	}
	if v.Rivals != nil {
		text += fmt.Sprint(" but for ", v.Rivals)
	}
	return text
}

func TestStructsOfOneNameThatDifferAreNotRead(t *testing.T) {
	p := withVariables(false, synth.Record(0x113e, typePair, uint16(0), "p\x00"))
	kind := func() variable.Kind {
		return synth.Must(synth.Must(parse(p.File())).VariablesAt(variable.Point{RVA: 0x1020}))[0][0].Type.Kind
	}
	if kind() != variable.Struct {
		t.Error("the only definition was not found")
	}
	p.Types = append(p.Types, synth.Record(0x1505, uint16(0), uint16(0), 0, 0, 0, uint16(8), "Pair\x00")...)
	if kind() != variable.Opaque {
		t.Error("one of two definitions was chosen")
	}
}
