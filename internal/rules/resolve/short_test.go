package resolve

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// A piece is one instruction, and the slots that a record has for it, less their offset.
type piece struct{ code, op string }

// soundFrames are prologs and their epilogs, as compilers write them.
var soundFrames = []struct {
	prolog        []piece
	frame, epilog string
}{
	{nil, "00", "c3"},
	{[]piece{{"53", "30"}, {"4883ec20", "32"}}, "00", "4883c420 5b c3"},
	{[]piece{{"53", "30"}, {"4883ec20", "32"}, {"4889742430", "64 0600"}}, "00", "488b742430 4883c420 5b c3"},
	{[]piece{{"4889e0", ""}, {"4883ec28", "42"}, {"48895808", "34 0600"}}, "00", "488b5c2430 4883c428 c3"},
	{[]piece{{"4883ec38", "62"}, {"0f29742420", "68 0200"}}, "00", "0f28742420 4883c438 c3"},
	{[]piece{{"b828000000", ""}, {"e800100000", ""}, {"4829c4", "42"}}, "00", "4883c428 c3"},
	{[]piece{{"55", "50"}, {"4889e5", "03"}}, "05", "5d c3"},
	{[]piece{{"55", "50"}, {"4889e5", "03"}, {"4883ec20", ""}}, "05", "4883c420 5d c3"},
	{[]piece{{"55", "50"}, {"53", "30"}, {"4883ec28", "42"}, {"488d6c2420", "03"}}, "25", "488d6508 5b 5d c3"},
}

// strayCode is what the generator puts among them. XX is an offset in the frame. None stores through
// a copy of RSP, which the short proof takes to miss the saved registers.
var strayCode = strings.Fields(`
	90 31c0 31db 31f6 31ed 4889c8 4883c010 b818000000 b018 4891 4893 0fa2 0f28f0 0f28c6 c5f877 c5fc77 ffd1 f3aa
	50 5058 9c9d 4883ec10 4883e4f0 7400 7402ffc0 eb00 ffc975fc 8b848120100000
	48894424XX 884424XX 48895c24XX 48897424XX 48874424XX 48014424XX 48294424XX 48834424XX01 48836424XXf0 48ff4424XX
	48c74424XX00000000 0f114424XX c5fe7f4424XX 480fb14424XX 480fc14424XX 488b5c24XX 488945XX 488745XX 488945f8
	4889e0 4889e1 488d4424XX`)

// generate returns a sound function with a few stray instructions in it. A third of them have no entry.
func generate(r *rand.Rand) (code, record string) {
	f := soundFrames[r.IntN(len(soundFrames))]
	pieces := append(slices.Clone(f.prolog), piece{code: "90"})
	for range 1 + r.IntN(2) {
		stray := strings.Replace(strayCode[r.IntN(len(strayCode))], "XX", fmt.Sprintf("%02x", 8*r.IntN(8)), 1)
		pieces = slices.Insert(pieces, r.IntN(len(pieces)+1), piece{code: stray})
	}
	var slots string
	prologSize := 0
	for _, p := range pieces {
		code += p.code + " "
		if p.op != "" {
			prologSize = len(synth.Hex(code))
			slots = fmt.Sprintf("%02x %s %s", prologSize, p.op, slots)
		}
	}
	code += strings.Repeat(filler, r.IntN(2)) + f.epilog
	if r.IntN(3) == 0 {
		return code, ""
	}
	return code, fmt.Sprintf("01 %02x %02x %s %s 0000", prologSize, len(synth.Hex(slots))/2, f.frame, slots)
}

func TestShortProofEqualsTheLongWayOnGeneratedCode(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 6000 {
		code, record := generate(r)
		rules := New(build([][2]string{{code, record}}))
		var inst x86.Inst
		for rva := uint32(synth.CodeAt); len(rules.Sorted.Bytes(rva)) > 0; rva += uint32(inst.Len) {
			inst.Decode(rules.Sorted.Bytes(rva))
			short, proven := rules.TheShortWay(rva, false, asItIs).(Result)
			if !proven {
				continue
			}
			if long, err := rules.TheLongWay(rva, false); !reflect.DeepEqual(short, long) {
				t.Fatalf("%s | %s, at %d: %s, not %s", code, record, rva-synth.CodeAt, &short.Rule, describe(long, err))
			}
		}
	}
}

func requireRule(t *testing.T, rules *Image, offset uint32, isReturn bool, want string) {
	t.Helper()
	if got := describe(rules.At(synth.CodeAt+offset, isReturn)); got != want {
		t.Errorf("at %d: %s, want %s", offset, got, want)
	}
}

const pushedAndAllocated = "table cfa=rsp+0x30 rbx=[cfa-0x10]"

func TestTheBodysRuleDoesNotDependOnWhoAsksFirst(t *testing.T) {
	rules := New(build([][2]string{{prolog + "48 89 c3 ff d1" + epilog, pushAndAlloc}})) // mov rbx, rax; call rcx
	synth.Must(rules.At(synth.CodeAt+7, false))                                          // its last byte reads as ret
	requireRule(t, rules, 10, true, pushedAndAllocated)
}

func TestCodeThatSeemsAJumpTableIsFollowed(t *testing.T) {
	// mov eax, [rcx+rax*4+0x100e]; call rcx; push rax; nop; pop rax
	rules := New(build([][2]string{{prolog + "8b 84 81 0e 10 00 00 ff d1 50 90 58" + epilog, pushAndAlloc}}))
	requireRule(t, rules, 22, false, "table cfa=rsp+0x8")
	requireRule(t, rules, 14, true, pushedAndAllocated)
	if r := synth.Must(rules.At(synth.CodeAt+15, false)); r.Frame.Offset != 0x38 {
		t.Errorf("after the push: %s", &r.Rule)
	}
}

func TestEntriesWithOneBeginKeepTheirOwnRules(t *testing.T) {
	image := build([][2]string{{prolog + "90 90 90" + epilog, pushAndAlloc}})
	whole := image.Table[0]
	part := whole
	part.End, part.UnwindInfo = whole.Begin+6, image.AddData(synth.Hex(pushAndAlloc))
	image.Table = append(image.Table, part)
	rules := New(image)
	if rules.PlainOf(whole) == nil {
		t.Fatal("the entry is not plain")
	}
	if plain := rules.PlainOf(part); plain != nil && plain.Function != part {
		t.Error("an entry has the proof of another")
	}
}

func TestABodyIsCompiledOnce(t *testing.T) {
	rules := New(build([][2]string{{prolog + "90 90 74 06" + epilog + " 90" + epilog + " cc", pushAndAlloc}}))
	compiles := 0
	count := func(*Result) any {
		compiles++
		return compiles
	}
	for _, c := range []struct {
		offset uint32
		want   int
	}{{5, 1}, {6, 1}, {15, 1}, {22, 1}, {9, 2}, {14, 3}, {1, 4}, {7, 1}} {
		if got := rules.TheShortWay(synth.CodeAt+c.offset, false, count); got != c.want {
			t.Errorf("at %d: compile %v, want %d", c.offset, got, c.want)
		}
	}
}

func TestAFragmentOfAnUnlistedParentIsNotPlain(t *testing.T) {
	var image synth.Image
	parent := image.Add(prolog+"90", pushAndAlloc)
	parent.UnwindInfo = image.AddData(synth.Hex("01 05 02 00 05 52 01 30")) // a larger allocation
	fragment := image.Add("ff d1 cc", "21 00 00 00", parent)
	if New(&image).PlainOf(fragment) != nil {
		t.Error("the record of another entry vouches for it")
	}
}

func TestShortProofsAreKeptWithinABound(t *testing.T) {
	image := build([][2]string{{"c3", noCodes}})
	rules := New(image)
	for i := range uint32(maxPlains) {
		rules.plains[synth.DataAt+i] = nil
	}
	rules.PlainOf(image.Table[0])
	if len(rules.plains) != 1 {
		t.Errorf("%d proofs are kept", len(rules.plains))
	}
}

func TestABodyMayStartWithAnEpilog(t *testing.T) {
	// The prolog ends in a branch over the epilog, to a call, where the handler applies.
	var image synth.Image
	image.Add(prolog+"75 06"+epilog+" ff d1"+epilog, "09 07 02 00 05 32 01 30", 0x1234)
	if r := synth.Must(New(&image).At(synth.CodeAt+15, true)); r.HandlerFlags == 0 {
		t.Errorf("the call has the epilog's result: %+v", r)
	}
}
