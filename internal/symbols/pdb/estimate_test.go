package pdb

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// A procedure is 0x80 bytes at 0x1010, with a separated chunk at 0x1100.
type procedure struct {
	minor                                     uint16 // of MSVC 19; 0 for clang
	bodyStart, locals, padding, pushed, flags int
}

func (p procedure) pdb() *synth.PDB {
	name, bodyEnd := "clang\x00", 0
	if p.minor > 0 {
		name, bodyEnd = "Microsoft (R) Optimizing Compiler\x00", 0x7a
	}
	compile := synth.Record(symCompile3, 1, [5]uint16{}, uint16(19), p.minor, 0, name)
	sizes := synth.Record(symFrameProc, p.locals, p.padding, 0, p.pushed, 0, uint16(0), p.flags)
	sizes = synth.Bytes(bytes.Repeat(synth.Record(0x113e, 0, uint16(0), "local\x00"), 20), sizes)
	start := func(end int) []byte {
		return synth.Record(symGlobalProc, 0, end, 0, 0x80, p.bodyStart, bodyEnd, 0, 0x10, uint16(1), uint8(0), "f\x00")
	}
	return &synth.PDB{PageSize: 512, Symbols: synth.Bytes(
		compile, start(4+len(compile)+len(start(0))+len(sizes)), sizes, synth.Record(6),
		synth.Record(symSeparatedCode, 0, 0, 8, 0, 0x100, 0x10, uint16(1), uint16(1)), synth.Record(6),
		synth.Record(symThunk, 0, 0, 0, 0x200, uint16(1), uint16(6), uint8(0), "t\x00"), synth.Record(6))}
}

func frames(rules []rule.Rule) string {
	var words []string
	for _, r := range rules {
		words = append(words, fmt.Sprintf("%s+%x", r.Frame.Base, r.Frame.Offset))
	}
	return strings.Join(words, " ")
}

func TestEstimates(t *testing.T) {
	const alloca, handlers, byRBP, realigned = 1, 0x10, 2<<14 | 2<<16, 1<<14 | 2<<16
	// push rbx; sub rsp, 0x20
	plain := procedure{minor: 32, bodyStart: 6, locals: 0x20, pushed: 8}
	for _, c := range []struct {
		name string
		procedure
		rva        uint32
		isReturn   bool
		code, want string
	}{
		{"call", plain, 0x1030, true, "", "rsp+30"},
		{"last call", plain, 0x1090, true, "", "rsp+30"},
		{"entry", plain, 0x1010, false, "", "rsp+8"},
		{"prolog", plain, 0x1012, false, "", "rsp+8 rsp+10"},
		{"unseen body", plain, 0x1030, false, "", "rsp+30 rsp+8 rsp+10"},
		{"seen body", plain, 0x1030, false, "8b01", "rsp+30"},
		{"seen pop", plain, 0x1030, false, "5bc3", "rsp+30 rsp+8 rsp+10"},
		{"separated", plain, 0x1105, true, "", "rsp+30"},
		{"thunk", plain, 0x1200, false, "", "rsp+8"},
		{"no procedure", plain, 0x1300, true, "", ""},
		{"pushes not recorded", procedure{minor: 15, bodyStart: 8, locals: 0x40}, 0x1030, true, "", "rsp+50 rsp+60"},
		{"probe", procedure{locals: 0x2350, pushed: 8}, 0x101b, true, "", "rsp+10 rsp+2360"},
		// push rbp; push rsi; push rdi; sub rsp, 0x40; lea rbp, [rsp+0x40]
		{"LLVM alloca", procedure{locals: 0x48, pushed: 16, flags: alloca | byRBP}, 0x1040, true, "", "rbp+20"},
		// push rbp; sub rsp, 0xf0; lea rbp, [rsp+0x80]; and rsp, -0x40
		{"LLVM aligned", procedure{locals: 0xf8, flags: realigned}, 0x1040, true, "", "rbp+80"},
		{
			"LLVM funclets", procedure{locals: 0x48, flags: handlers | byRBP},
			0x1040, true, "", "rsp+50 rsp+30 rsp+40 rsp+60 rsp+70",
		},
		{"MSVC alloca", procedure{32, 11, 0x20, 0, 8, alloca | byRBP}, 0x1040, true, "", "rbp+30 rbp+20 rbp+10 rsp+30"},
		{
			"padding", procedure{32, 20, 0xc8, 0xc0, 16, byRBP},
			0x1040, true, "", "rsp+100 rsp+110 rsp+120 rsp+130 rsp+140 rsp+150 rsp+160 rsp+e0",
		},
	} {
		f := synth.Must(parse(c.pdb().File()))
		if got := frames(f.EstimatesByCode(c.rva, c.isReturn, synth.Hex(c.code))); got != c.want {
			t.Errorf("%s: %s, want %s", c.name, got, c.want)
		}
	}
}

func TestSavesOutlineAndRuns(t *testing.T) {
	f := synth.Must(parse(procedure{minor: 32, bodyStart: 6, locals: 0x20, pushed: 8}.pdb().File()))
	for _, reg := range []xdata.Reg{xdata.RBX, xdata.RBP, xdata.R15, xdata.XMM6} {
		if save, _ := f.Estimates(0x1030, true)[0].Find(reg); save.Where != rule.Lost {
			t.Errorf("%s is not lost", reg)
		}
	}
	for rva, want := range map[uint32]rule.Code{
		0x1010: rule.FunctionStart, 0x1011: rule.InFunction, 0x1100: rule.InFunction,
		0x1300: rule.MaybeCode, 0x2010: rule.NotCode, 0x3000: rule.MaybeCode,
	} {
		if got := f.CodeAt(rva); got != want {
			t.Errorf("at %#x: %d, want %d", rva, got, want)
		}
	}
	runs, unknown, err := f.Runs()
	got := ""
	for _, run := range runs {
		got += fmt.Sprintf("%x-%x:%x ", run.Rows[0].RVA, run.End, run.Rows[0].Frame.Offset)
	}
	if want := "1010-1011:8 1016-108b:30 1100-1105:30 1200-1206:8 "; got != want || unknown != 0 || err != nil {
		t.Errorf("runs %s, %d unknown, %v; want %s", got, unknown, err, want)
	}
}

func TestCopiesOfTablesComeFirst(t *testing.T) {
	p := procedure{minor: 15, bodyStart: 8, locals: 0x40}.pdb()
	p.PData = synth.Bytes(1, 32, 12, 0x3000, [16]byte{}, 0x1010, 0x1090, 0x2000)
	p.XData = synth.Bytes(1, 32, 8, 0x2000, [16]byte{}, synth.Hex("01060200 0672 0230")) // push rbx; sub rsp, 0x40
	rules := synth.Must(parse(p.File())).Estimates(0x1030, true)
	if frames(rules) != "rsp+50" {
		t.Fatalf("got %s", frames(rules))
	}
	if save, found := rules[0].Find(xdata.RBX); !found || rules[0].FromCFA(save).Offset != -16 {
		t.Errorf("RBX is at %+v", save)
	}
}
