package fix

import (
	"bytes"
	"debug/pe"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// Offsets in the file of a synth.Image.
const (
	synthSymbols     = 0x4c
	synthOptional    = 0x58
	synthDirectories = 0xc8
	synthHeadersEnd  = 0x1c0
	synthData        = 0x400
)

// twoFunctions has the first function of planAt with no entry, and the second with one.
func twoFunctions() *synth.Image {
	m := &synth.Image{}
	m.AddCode("53 5b c3")
	m.Add("56 5e c3", "01 01 01 00 01 60 00 00")
	return m
}

func planAt(rva uint32) *repair.Plan {
	info := xdata.Info{Version: 1, PrologSize: 1, Ops: []xdata.Op{{Kind: xdata.PushReg, Reg: xdata.RBX, Offset: 1}}}
	entry := repair.Entry{Range: repair.Range{Begin: rva, End: rva + 3}, Info: info}
	return &repair.Plan{Repairs: []repair.Repair{{Function: rva, Add: []repair.Entry{entry}}}}
}

func patched(data []byte, at int, values ...any) []byte {
	data = slices.Clone(data)
	copy(data[at:], synth.Bytes(values...))
	return data
}

// rewritten fixes an image, and requires what holds of every result.
func rewritten(t *testing.T, data []byte, plan *repair.Plan) (fixed []byte, f *pecoff.File, notes string) {
	t.Helper()
	input := slices.Clone(data)
	fixed, list, err := rewriteImage(data, synth.Must(pecoff.Parse(data)), plan, true)
	if err != nil || !bytes.Equal(data, input) {
		t.Fatalf("the input has changed, or: %v", err)
	}
	f = synth.Must(pecoff.Parse(fixed))
	if len(f.Warnings) > 0 || !slices.Equal(f.Functions(), table.Sorted(f).Entries()) {
		t.Errorf("warnings %v, table %x", f.Warnings, f.Functions())
	}
	for _, r := range plan.Repairs {
		entry, _ := table.AsStored(f).Lookup(r.Function)
		if !bytes.HasPrefix(f.Bytes(entry.UnwindInfo), synth.Hex("01 01 01 00 01 30")) {
			t.Errorf("the new entry is %x", entry)
		}
	}
	return fixed, f, strings.Join(list, "\n")
}

func TestImageWithNothingToFixIsItself(t *testing.T) {
	data := patched(twoFunctions().File(), synthDirectories+4*8, 0x1000, 8) // even if it is signed
	if fixed, _, notes := rewritten(t, data, &repair.Plan{}); &fixed[0] != &data[0] || notes != "" {
		t.Errorf("it is copied, with %q", notes)
	}
}

func TestImageTableIsSortedInPlace(t *testing.T) {
	m := twoFunctions()
	first, second := m.Table[0], m.Add("c3", "01 00 00 00")
	empty := xdata.Function{Begin: first.Begin + 1, End: first.Begin + 1}
	for _, m.Table = range [][]xdata.Function{{second, first}, {first, empty, second}} {
		fixed, f, notes := rewritten(t, m.File(), &repair.Plan{})
		if len(fixed) != len(m.File()) || notes != "" || !slices.Equal(f.Functions(), []xdata.Function{first, second}) {
			t.Errorf("%d bytes, table %x, notes %q", len(fixed), f.Functions(), notes)
		}
	}
}

func TestImageIndirectEntryKeepsItsTarget(t *testing.T) {
	m := twoFunctions()
	target := m.Table[0]
	m.Table = append(m.Table, xdata.Function{Begin: synth.CodeAt, End: synth.CodeAt + 3, UnwindInfo: synth.TableAt + 1})
	_, f, _ := rewritten(t, m.File(), &repair.Plan{})
	if got, err := table.Direct(f, f.Functions()[0]); got != target || err != nil {
		t.Errorf("it leads to %x: %v", got, err)
	}
}

func TestImageEntryIsReplaced(t *testing.T) {
	m := twoFunctions()
	plan := planAt(m.Table[0].Begin)
	plan.Repairs[0].Remove = m.Table
	if _, f, _ := rewritten(t, m.File(), plan); len(f.Functions()) != 1 {
		t.Errorf("the table is %x", f.Functions())
	}
}

// Twenty rounds fill the headers, so that every section has to move.
func TestImageKeepsWhatFollowsItsSections(t *testing.T) {
	const overlay = "RSDS overlay"
	m := twoFunctions()
	debug := m.AddData([12]byte{}, 2, len(overlay), 0, 0)
	m.Directories = map[int][2]uint32{6: {debug, 28}}
	data := m.File()
	symbols := synth.Bytes("first\x00\x00\x00", 0, uint16(1), uint16(0x20), byte(2), byte(0), 4)
	data = patched(data, synthSymbols, len(data), 1)
	data = patched(data, synthData+len(m.Code)+int(debug-synth.DataAt)+24, len(data)+len(symbols))
	data = synth.Bytes(data, symbols, overlay)
	for round := range uint32(20) {
		fixed, f, notes := rewritten(t, data, planAt(synth.CodeAt+0x10*round))
		peer := synth.Must(pe.NewFile(bytes.NewReader(fixed)))
		header, last := peer.OptionalHeader.(*pe.OptionalHeader64), peer.Sections[len(peer.Sections)-1]
		switch {
		case !bytes.Equal(f.Bytes(synth.CodeAt), m.Code) || len(f.Functions()) != int(round)+2:
			t.Fatalf("round %d: code % x, table %x", round, f.Bytes(synth.CodeAt), f.Functions())
		case string(f.CodeView()) != overlay || peer.Symbols[0].Name != "first":
			t.Fatalf("round %d: CodeView %q, symbol %q", round, f.CodeView(), peer.Symbols[0].Name)
		case string(fixed[last.Offset+last.Size:]) != string(symbols)+overlay || !strings.Contains(notes, "moves by"):
			t.Fatalf("round %d: the overlay is %q; notes %q", round, fixed[last.Offset+last.Size:], notes)
		case last.VirtualAddress != synth.TableAt+0x1000*(round+1) || (last.Offset|last.Size)%0x200 != 0:
			t.Fatalf("round %d: the section is %+v", round, last.SectionHeader)
		case header.SizeOfHeaders < synthHeadersEnd+40*(round+1) || header.SizeOfHeaders != peer.Sections[0].Offset:
			t.Fatalf("round %d: the headers have %#x bytes", round, header.SizeOfHeaders)
		}
		data = fixed
	}
}

func TestImageOfALinker(t *testing.T) {
	data := synth.Read(t, "testdata/gcc.dll")
	old, m := synth.Must(pecoff.Parse(data)), synth.Must(copyImage(data))
	m.setChecksum()
	if old.Checksum() == 0 || !bytes.Equal(m.data, data) {
		t.Errorf("the checksum is not the linker's %#x", old.Checksum())
	}
	fixed, f, notes := rewritten(t, data, planAt(0x800))
	if f.Size() != old.Size()+0x1000 || !strings.Contains(notes, "symbol store") || strings.Contains(notes, "moves") {
		t.Errorf("its size is %#x; notes %q", f.Size(), notes)
	}
	// With carries added back, a sum of words is their sum modulo 0xffff.
	sum := uint64(len(fixed)) + 0xffff<<32 - 2*uint64(f.Checksum())
	for word := range slices.Chunk(append(fixed, make([]byte, len(fixed)%2)...), 2) {
		sum += uint64(binary.LittleEndian.Uint16(word))
	}
	if sum%0xffff != 0 {
		t.Errorf("the checksum %#x is wrong", f.Checksum())
	}
}

func TestImageSignatureAndBoundImportsAreDropped(t *testing.T) {
	plain := twoFunctions().File()
	data := patched(synth.Bytes(plain, "SIGNED.."), synthDirectories+4*8, len(plain), 8)
	data = patched(patched(data, synthDirectories+11*8, synthHeadersEnd, 5), synthHeadersEnd, "bound")
	got, _, notes := rewritten(t, data, planAt(synth.CodeAt))
	want, _, _ := rewritten(t, plain, planAt(synth.CodeAt))
	if !bytes.Equal(got, want) || !strings.Contains(notes, "signature") || !strings.Contains(notes, "bound") {
		t.Errorf("it differs from a plain image; notes %q", notes)
	}
}

func TestImageIsRefused(t *testing.T) {
	data := twoFunctions().File()
	const firstSection = synthHeadersEnd - 3*40
	for want, bad := range map[string][]byte{
		"it is signed":     patched(data, synthDirectories+4*8, len(data), 8),
		"cut short":        data[:len(data)-1],
		"not in the file":  patched(data, synthDirectories+3*8+4, 24),
		"unknown data":     patched(data, synthHeadersEnd+39, "x"),
		"no room":          patched(data, firstSection+12, synthHeadersEnd+39),
		"in the headers":   patched(data, firstSection+20, synthHeadersEnd-1),
		"are not valid":    patched(data, synthOptional+36, 0),
		"data directories": patched(data, synthOptional+108, 3),
		"too large":        patched(data, firstSection+8, 0x7fff_f000),
	} {
		_, _, err := rewriteImage(bad, synth.Must(pecoff.Parse(bad)), planAt(synth.CodeAt), false)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestImageWithSmallAlignmentIsStoredAsItIsMapped(t *testing.T) {
	fixed, f, _ := rewritten(t, patched(twoFunctions().File(), synthOptional+32, 0x200), planAt(synth.CodeAt))
	if rva := f.Functions()[0].UnwindInfo; !bytes.HasPrefix(fixed[rva:], f.Bytes(rva)) {
		t.Errorf("the record at %#x is not at that offset", rva)
	}
}
