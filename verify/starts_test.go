package verify

import (
	"encoding/binary"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

const (
	framed   = "53 31 db 5b c3" // push rbx; xor ebx, ebx; pop rbx; ret
	zeroXMM6 = "0f 57 f6 "
)

// taken builds a function of 8 bytes that takes the address of the code after it, which has no entry.
func taken(code string) builder { return all(one("48 8d 05 01 00 00 00 c3", noOps), bare(code)) }

// pointedAt builds code with no entry, and a pointer to it that has a base relocation of a kind.
func pointedAt(code string, kind uint16) builder {
	return func(m *synth.Image) {
		pointer := m.AddData(parse(m).ImageBase() + uint64(m.AddCode(code)))
		m.Directories = map[int][2]uint32{5: {m.AddData(pointer, 12, kind<<12, uint16(0)), 12}}
	}
}

// guarded builds code with no entry, which is the second of count items of 5 bytes in the table for Control Flow Guard.
func guarded(code string, count uint64) builder {
	return func(m *synth.Image) {
		table := parse(m).ImageBase() + uint64(m.AddData(0, uint8(0), m.AddCode(code), uint8(0)))
		config := m.AddData(0x94, [0x7c]byte{}, table, count, uint32(1<<28))
		m.Directories = map[int][2]uint32{10: {config, 0x94}}
	}
}

var startCases = []testCase{
	// Two stubs of 7 bytes are called. The first ends in a call that does not return, and not in the second's pops.
	when("a call before a function that is known to start",
		all(one(sub28+"e8 0a 00 00 00 e8 0c 00 00 00"+add28+"c3", alloc28), bare(sub28+"ff d1 90"+framed)),
		"missing-entry error 19: *", "missing-entry error 26: *"),
	when("a call before a label that is called too",
		all(one(sub28+"e8 0a 00 00 00 e8 0b 00 00 00"+add28+"c3", alloc28), bare(sub28+"ff d1"+zeroRBX+add28+"c3")),
		"missing-entry error 19: *", "unsaved-register error 25: *"),
	when("a frame and a fault of the ABI", called("53"+zeroXMM6+"5b c3"),
		"missing-entry error 10: *", "unsaved-register error 11: * xmm6,*"),
	when("a save in the home space needs an entry", called(homeRBX+zeroRBX+"48 8b 5c 24 08 c3"),
		"missing-entry error 15: *"),
	when("a copy in a register needs no entry", called("48 89 d8"+zeroRBX+"48 89 c3 c3"),
		"undescribed-save error 13: * rbx,*"),
	when("a copy in a register, and then a frame", called("48 89 d8"+zeroRBX+"48 89 c3"+sub28+add28+"c3"),
		"undescribed-save error 13: * rbx,*", "missing-entry error 18: *"),
	when("a save that is lost sight of", called("48 89 19"+zeroRBX+"48 8b 19 c3"), "undescribed-save error 13: *"),
	when("a save that is never restored", called("53"+zeroRBX+"58 c3"),
		"missing-entry error 10: *", "unsaved-register error 11: * rbx,*"),
	when("a copy that is never put back", called("48 89 d8"+zeroRBX+"c3"), "unsaved-register error 13: * rbx,*"),
	when("a save on one path only", called("74 05"+framed+zeroRBX+"c3"),
		"missing-entry error 12: *", "unsaved-register error 13: * rbx,*"),

	when("a function whose address is taken", taken(framed), "missing-entry error 8: *"),
	when("a label whose address is taken", taken(zeroRBX+"5b c3")),
	when("a label in code with no frame", taken(zeroRBX+"c3")),
	when("a function with a save in its home space, whose address is taken",
		taken(homeRBX+zeroRBX+"48 8b 5c 24 08 c3"), "missing-entry error 13: *"),
	when("a label before a store and a change", taken(homeRBX+zeroRBX+"c3")),
	when("a label before a store and a copy", taken(homeRBX+"48 89 cb c3")), // mov rbx, rcx
	when("a label before a load", taken("48 8b 19 c3")),                     // mov rbx, [rcx]
	when("data that pushes and branches out of the code", taken("53 0f 84 00 10 00 00 5b c3")),
	when("data that is read, and looks like a function", all(one("48 8b 05 01 00 00 00 c3", noOps), bare(framed))),
	when("data that pushes and traps", taken("53 cc")),
	when("data that pops and pushes", taken("5b 53 c3")),
	when("a label within a known function", all(
		one(sub28+"48 8d 05 06 00 00 00 e8 00 00 00 00", alloc28), bare("90"+framed)),
		"call-at-end error 11: *", "missing-entry error 17: *"),
	when("a function in a table of pointers", pointedAt(framed, 10), "missing-entry error 0: *"),
	when("a relocation that only pads", pointedAt(framed, 0)),
	when("a guarded function", guarded(zeroRBX+"c3", 2), "unsaved-register error 0: *"),
	when("a function past the guard table's end", guarded(zeroRBX+"c3", 1)),
	when("a guard table with too large a count", guarded(zeroRBX+"c3", 1<<62), "unsaved-register error 0: *"),
}

func TestStartsFromElsewhere(t *testing.T) {
	var image synth.Image
	start, data := image.AddCode(framed), image.AddData(synth.Hex(framed))
	expect(t, synth.Must(Check(parse(&image), Options{})))
	expect(t, synth.Must(Check(parse(&image), Options{Starts: []uint32{data, start, start}})), "missing-entry error 0: *")
}

func TestThunkRepeatsItsTarget(t *testing.T) {
	var image synth.Image
	thunk, target := image.AddCode("eb 00"), image.AddCode(framed)
	findings := synth.Must(Check(parse(&image), Options{Starts: []uint32{thunk, target}})).Findings
	if len(findings) != 2 || !findings[0].Repeat || findings[1].Repeat || findings[1].Function != target {
		t.Errorf("got %+v, want the thunk's finding to repeat its target's", findings)
	}
}

func TestThunkAfterItsTargetRepeatsItToo(t *testing.T) {
	var image synth.Image
	target, thunk := image.AddCode(framed), image.AddCode("eb f9")
	findings := synth.Must(Check(parse(&image), Options{Starts: []uint32{thunk, target}})).Findings
	if len(findings) != 2 || findings[0].Repeat || !findings[1].Repeat || findings[0].Function != target {
		t.Errorf("got %+v, want the thunk's finding to repeat its target's", findings)
	}
}

func TestPackedImage(t *testing.T) {
	const entryPoint, sizeField, rawSizeField, flagsField, headerSize = 40, 20, 16, 36, 40
	const writableCode = 0xe0000020
	le := binary.LittleEndian
	for _, c := range []struct{ emptyCode, startsInWritable bool }{{true, true}, {true, false}, {false, true}} {
		var image synth.Image
		image.Add("c3", noOps)
		data := image.File()
		header := data[le.Uint32(data[0x3c:]):]
		first := header[24+le.Uint16(header[sizeField:]):]
		le.PutUint32(header[entryPoint:], le.Uint32(first[headerSize+12:]))
		if c.emptyCode {
			le.PutUint32(first[rawSizeField:], 0)
		}
		if c.startsInWritable {
			le.PutUint32(first[headerSize+flagsField:], writableCode)
		}
		findings := synth.Must(Check(synth.Must(pecoff.Parse(data)), Options{})).Findings
		packed := len(findings) == 1 && findings[0].Rule == packedImage.Name
		if packed != (c.emptyCode && c.startsInWritable) {
			t.Errorf("%+v: got %+v", c, findings)
		}
	}
}
