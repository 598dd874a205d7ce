package table

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// load returns the fragment of the last of some records, each of which is the parent of the next.
func load(t *testing.T, code string, records ...string) *Fragment {
	t.Helper()
	var image synth.Image
	var entry xdata.Function
	for _, record := range records {
		entry = image.Add(code, record, entry)
	}
	f := new(Fragment)
	if err := f.Load(Sorted(&image), entry); err != nil {
		t.Fatal(err)
	}
	return f
}

// describe writes the phase, the establisher frame and the rule at an offset, or the error.
func describe(f *Fragment, offset uint32) string {
	a, err := f.At(f.Entry.Begin + offset)
	if err != nil {
		return err.Error()
	}
	phase := map[Phase]string{Prolog: "prolog", Body: "body", Epilog: "epilog"}[a.Phase]
	return fmt.Sprintf("%s %s: %s", phase, a.Establisher, a)
}

// Each function is 0x40 bytes long.
var records = []struct {
	name  string
	chain []string
	want  map[uint32]string
}{
	{"push rbp; sub rsp, 0x20; lea rbp, [rsp+0x10]; mov [rbp], rbx",
		[]string{"01 0e 05 15 0e 34 02 00 0a 03 05 32 01 50"},
		map[uint32]string{
			9:  "prolog rsp: cfa=rsp+0x30 rbp=[cfa-0x10]",
			10: "prolog rbp-0x10: cfa=rbp+0x20 rbp=[cfa-0x10]",
			14: "body rbp-0x10: cfa=rbp+0x20 rbx=[cfa-0x20] rbp=[cfa-0x10]",
		}},
	{"a chained record has the frame register from its start",
		[]string{"01 04 02 05 04 03 01 50", "21 05 02 05 05 68 05 00"},
		map[uint32]string{
			0: "prolog rbp: cfa=rbp+0x10 rbp=[cfa-0x10]",
			5: "body rbp: cfa=rbp+0x10 rbp=[cfa-0x10] xmm6=[cfa+0x40]",
		}},
	{"far saves and a huge allocation", []string{"01 00 09 00 00 69 10 00 10 00 00 35 08 00 10 00 00 11 28 00 10 00"},
		map[uint32]string{0: "body rsp: cfa=rsp+0x100030 rbx=[cfa-0x28] xmm6=[cfa-0x20]"}},
	{"CoreCLR's large frame offset", []string{"01 00 03 f5 00 0b 20 00 00 00"},
		map[uint32]string{0: "body rbp-0x200: cfa=rbp-0x1f8"}},
	{"an operation past the prolog", []string{"01 01 02 00 08 60 01 30"},
		map[uint32]string{
			7: "body rsp: cfa=rsp+0x10 rbx=[cfa-0x10]",
			8: "body rsp: cfa=rsp+0x18 rbx=[cfa-0x10] rsi=[cfa-0x18]",
		}},
	{"push rbp; mov rbp, rsp; push rbp", []string{"01 05 03 05 05 50 04 03 01 50"},
		map[uint32]string{
			4: "prolog rbp: cfa=rbp+0x10 rbp=[cfa-0x10]",
			5: "the frame register rbp is saved after it is set",
		}},
	{"push rbx; push rsi; mov rax, rsp; and rsp, -64; mov [rsp+0x20], rax; movaps [rsp], xmm6",
		[]string{"01 00 06 00 00 68 00 00 00 44 04 00 00 60 00 30"},
		map[uint32]string{0: "body rsp: cfa=[rsp+0x20]+0x18 rbx=[cfa-0x10] rsi=[cfa-0x18] xmm6=[rsp]"}},
	{"two saves of rsp", []string{"01 00 04 00 00 44 04 00 00 44 02 00"},
		map[uint32]string{0: "rsp is restored from memory twice"}},
	{"a frame register, and then a save of rsp", []string{"01 00 03 05 00 44 04 00 00 03"},
		map[uint32]string{0: "a frame register is set before rsp is saved"}},
	{"push rsp", []string{"01 01 01 00 01 40"}, map[uint32]string{1: "an operation restores rsp from memory"}},
	{"a push before the machine frame", []string{"01 00 02 00 00 0a 00 30"},
		map[uint32]string{0: "an operation comes before the machine frame"}},

	{"version 2: two epilogs", []string{"02 07 06 00 04 16 1b 06 07 32 03 30 02 70 01 60"},
		map[uint32]string{
			0x24: "body rsp: cfa=rsp+0x40 rbx=[cfa-0x20] rsi=[cfa-0x10] rdi=[cfa-0x18]",
			0x25: "epilog rsp: cfa=rsp+0x20 rbx=[cfa-0x20] rsi=[cfa-0x10] rdi=[cfa-0x18]",
			0x28: "epilog rsp: cfa=rsp+0x8",
			0x29: "body rsp: cfa=rsp+0x40 rbx=[cfa-0x20] rsi=[cfa-0x10] rdi=[cfa-0x18]",
			0x3d: "epilog rsp: cfa=rsp+0x18 rsi=[cfa-0x10] rdi=[cfa-0x18]",
		}},
	{"version 2: the pop of r8 has two bytes", []string{"02 04 05 00 05 16 00 06 04 80 02 70 01 60"},
		map[uint32]string{
			0x3d: "epilog rsp: cfa=rsp+0x18 rsi=[cfa-0x10] rdi=[cfa-0x18]",
			0x3e: "epilog rsp: cfa=rsp+0x10 rsi=[cfa-0x10]",
		}},
	{"version 2: no pushes", []string{"02 04 03 00 01 06 02 06 04 42"},
		map[uint32]string{0x3d: "body rsp: cfa=rsp+0x30", 0x3e: "epilog rsp: cfa=rsp+0x8"}},
	{"version 2: the parent's pushes", []string{"02 04 02 05 04 03 01 50", "22 00 02 05 02 16 00 06"},
		map[uint32]string{0x3e: "epilog rsp+0x8: cfa=rsp+0x10 rbp=[cfa-0x10]"}},
	{"version 2: pushfq; push rbx", []string{"02 02 04 00 03 16 00 06 02 30 01 02"},
		map[uint32]string{
			0x3d: "epilog rsp: cfa=rsp+0x18 rbx=[cfa-0x18]",
			0x3e: "epilog rsp: cfa=rsp+0x10",
			0x3f: "epilog rsp: cfa=rsp+0x8",
		}},
	{"version 2: the error code is gone in an epilog", []string{"02 01 04 00 02 16 00 06 01 30 00 1a"},
		map[uint32]string{
			0x3d: "body rsp: cfa=rsp+0x18 rsp=[cfa+0x10] rbx=[cfa-0x18]",
			0x3e: "epilog rsp: cfa=rsp+0x10 rsp=[cfa+0x10] rbx=[cfa-0x10]",
		}},
	{"version 2: a machine frame alone", []string{"02 00 03 00 01 16 00 06 00 0a"},
		map[uint32]string{0x3f: "epilog rsp: cfa=rsp+0x8 rsp=[cfa+0x10]"}},
	{"version 2: an allocation before the pushes", []string{"02 05 04 00 02 16 00 06 05 30 04 12"},
		map[uint32]string{0x3e: "version 2 cannot undo ALLOC_SMALL in an epilog"}},

	{"version 3: push rbp; push2 r15, r14; push2 r12, r13; sub rsp, 0x20; lea rbp, [rsp+0x20]",
		[]string{"03 16 0b 25 | 11 0d 07 01 00 | 20 ee ff 02 00 11 00 04 0a 10 | 00 25 38 67 e0 73 2c"},
		map[uint32]string{
			0x01: "prolog rsp: cfa=rsp+0x10 rbp=[cfa-0x10]",
			0x02: "prolog rsp: cfa=rsp+0x20 rbp=[cfa-0x10] r14=[cfa-0x20] r15=[cfa-0x18]",
			0x11: "prolog rsp: cfa=rsp+0x50" + fivePushes,
			0x16: "body rbp-0x20: cfa=rbp+0x30" + fivePushes,
			0x2e: "epilog rsp+0x48: cfa=rsp+0x50" + fivePushes,
			0x32: "epilog rsp+0x28: cfa=rsp+0x30" + fivePushes,
			0x3f: "epilog rsp: cfa=rsp+0x8",
		}},
	{"version 3: push2 rbx, rsi, with the epilog's pair in the order of the pops",
		[]string{"03 06 06 21 | 00 | 08 f0 ff 02 00 06 00 | e0 30 a0 19"},
		map[uint32]string{0x30: "epilog rsp: cfa=rsp+0x18 rbx=[cfa-0x10] rsi=[cfa-0x18]"}},
	{"version 3: the same in a chained fragment",
		[]string{"03 06 02 01 | 00 | e0 30 00", "23 00 05 20 | 08 f0 ff 00 00 06 00 | a0 19 00 | 00 00"},
		map[uint32]string{0x30: "epilog rsp: cfa=rsp+0x18 rbx=[cfa-0x10] rsi=[cfa-0x18]"}},
	{"version 3: a machine frame applies from the start", []string{"03 01 03 02 | 00 00 | 1c 03 01 00"},
		map[uint32]string{0: "prolog rsp: cfa=rsp+0x10 rsp=[cfa+0x10]"}},
	{"version 3: a canonical frame of unknown type", []string{"03 00 02 01 | 00 | 03 02 00"},
		map[uint32]string{0: "the layout of a canonical frame of type 2 is not known"}},
	{"version 3: all operations apply in the body", []string{"03 00 01 01 | 00 | 1c"},
		map[uint32]string{0: "body rsp: cfa=rsp+0x10 rbx=[cfa-0x10]"}},
	{"version 3: add rsp, 0x20; pop2; pop rdi; and then rbx from the home space",
		[]string{"03 00 08 20 | 20 f0 ff 00 00 0f 00 04 0a 0b | 38 67 3c 1e 08 00"},
		map[uint32]string{
			0x30: "epilog rsp: cfa=rsp+0x40 rbx=[cfa] rdi=[cfa-0x10] r12=[cfa-0x18] r13=[cfa-0x20]",
			0x34: "epilog rsp: cfa=rsp+0x20 rbx=[cfa] rdi=[cfa-0x10] r12=[cfa-0x18] r13=[cfa-0x20]",
			0x3a: "epilog rsp: cfa=rsp+0x10 rbx=[cfa] rdi=[cfa-0x10]",
			0x3b: "epilog rsp: cfa=rsp+0x8 rbx=[cfa]",
		}},
	{"version 3: mov rbx, [rbp]; lea rsp, [rbp-0x10]; add rsp, 0x20",
		[]string{"03 00 08 20 | 18 f0 ff 00 00 0c 00 04 08 | 1e 02 00 00 15 38 00"},
		map[uint32]string{
			0x30: "epilog rsp: cfa=rbp+0x18 rbx=[cfa-0x18]",
			0x38: "epilog rsp: cfa=rsp+0x28",
		}},
	{"version 3: back to a parent that saved rbx in the home space",
		[]string{"01 0a 04 00 0a 34 06 00 0a 32 06 70", "23 01 06 21 | 00 | 11 fa ff 00 00 05 00 04 | 08 34 00"},
		map[uint32]string{
			0x3a: "epilog rsp+0x10: cfa=rsp+0x40 rbx=[cfa] rsi=[cfa-0x38] rdi=[cfa-0x10]",
			0x3e: "epilog rsp+0x8: cfa=rsp+0x38 rbx=[cfa] rsi=[cfa-0x38] rdi=[cfa-0x10]",
			0x3f: "epilog rsp: cfa=rsp+0x30 rbx=[cfa] rdi=[cfa-0x10]",
		}},
	{"version 3: back to a parent with a frame register",
		[]string{"01 08 04 05 08 34 02 00 04 03 01 50", "23 04 05 21 | 00 | 09 fb ff 00 00 04 00 | 48 00 | 00 00"},
		map[uint32]string{
			0x00: "prolog rbp: cfa=rbp+0x10 rbx=[cfa] rbp=[cfa-0x10]",
			0x3b: "epilog rbp: cfa=rbp+0x10 rbx=[cfa] rbp=[cfa-0x10]",
			0x3f: "epilog rbp: cfa=rbp+0x10 rbx=[cfa] rbp=[cfa-0x10]",
		}},
}

const fivePushes = " rbp=[cfa-0x10] r12=[cfa-0x28] r13=[cfa-0x30] r14=[cfa-0x20] r15=[cfa-0x18]"

func TestRecords(t *testing.T) {
	for _, test := range records {
		t.Run(test.name, func(t *testing.T) {
			f := load(t, strings.Repeat("90", 0x40), test.chain...)
			for offset, want := range test.want {
				if got := describe(f, offset); got != want {
					t.Errorf("at %#x: %s\nwant %s", offset, got, want)
				}
			}
		})
	}
}

func TestDepth(t *testing.T) {
	const record = "01 08 03 05 08 32 04 03 01 50" // push rbp; mov rbp, rsp; sub rsp, 0x20
	for code, want := range map[string]int64{"90": 0x30, "48 83 c4 20 5d c3": 0x30, "48 8d 65 08 5d c3": 0x10, "c3": 8} {
		f := load(t, "55 48 89 e5 48 83 ec 20"+code, record)
		if got := synth.Must(f.At(f.Entry.Begin + 8)).Depth; got != want || f.Body().Depth != 0x30 {
			t.Errorf("%s: %#x, want %#x; in the body %#x", code, got, want, f.Body().Depth)
		}
	}
}

func TestHandler(t *testing.T) {
	const withHandler = "09 01 01 00 01 30 00 00"
	const code = "53 90 5b c3"
	for _, test := range []struct {
		chain []string
		want  [4]bool
	}{
		{[]string{pushRBX}, [4]bool{}},
		{[]string{withHandler}, [4]bool{false, true, false, false}},
		{[]string{withHandler, "21 01 00 00"}, [4]bool{true, true, false, false}},
	} {
		f := load(t, code, test.chain...)
		for offset, want := range test.want {
			rva := f.Entry.Begin + uint32(offset)
			if got := f.HandlerApplies(rva, synth.Must(f.At(rva)).Phase); got != want {
				t.Errorf("%v at %d: %t", test.chain, offset, got)
			}
		}
	}
	if got := load(t, code, withHandler).Primary().HandlerData(); got != synth.DataAt+12 {
		t.Errorf("the handler's data is at %#x", got)
	}
}

func TestStartsFunctionAndDescribed(t *testing.T) {
	const empty, chained, cold = "01 00 00 00", "21 00 00 00", "01 00 01 00 00 42 00 00"
	for _, test := range []struct {
		chain             []string
		starts, described bool
	}{
		{[]string{pushRBX}, true, true},
		{[]string{empty}, true, false},
		{[]string{cold}, false, true},
		{[]string{pushRBX, chained}, false, true},
		{[]string{empty, chained}, false, false},
		{[]string{empty, "21 01 01 00 01 30 00 00"}, false, true},
	} {
		f := load(t, "53 90", test.chain...)
		if f.StartsFunction() != test.starts || f.Described() != test.described {
			t.Errorf("%v: StartsFunction is %t, and Described %t", test.chain, f.StartsFunction(), f.Described())
		}
	}
}
