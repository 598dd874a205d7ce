package verify

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/unwind64/unwind64/internal/rules/screen"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// forEachFile visits the fixtures, and the corpus's images if CORPUS is set.
func forEachFile(t *testing.T, visit func(*testing.T, *pecoff.File)) {
	for _, path := range synth.FixturesAndCorpus() {
		image, err := pecoff.Open(path)
		if err != nil {
			continue // it is no x64 image
		}
		t.Run(filepath.Base(path), func(t *testing.T) { visit(t, image) })
		if err := image.Close(); err != nil {
			t.Error(err)
		}
	}
}

// screenedAndLong returns how the reports of the two ways differ.
func screenedAndLong(image Image) string {
	long := synth.Must((&checker{table: table.Sorted(image), followsAll: true}).check(image, Options{}))
	return cmp.Diff(long, synth.Must(Check(image, Options{})))
}

func TestScreenEqualsTheLongWay(t *testing.T) {
	forEachFile(t, func(t *testing.T, image *pecoff.File) {
		if diff := screenedAndLong(image); diff != "" {
			t.Errorf("-long +screened:\n%s", diff)
		}
	})
}

// A changedFunction is an image with the entries of one function, whose code is a copy that may be changed.
type changedFunction struct {
	*pecoff.File
	entries []xdata.Function
	code    []byte // from the first entry on
}

func (c *changedFunction) Functions() []xdata.Function { return c.entries }

func (c *changedFunction) Bytes(rva uint32) []byte {
	if offset := rva - c.entries[0].Begin; offset < uint32(len(c.code)) {
		return c.code[offset:]
	}
	if c.Executable(rva) {
		return nil // or all that it calls would be checked too
	}
	return c.File.Bytes(rva)
}

// screenedFunctions returns the short functions that pass the screen.
func screenedFunctions(image *pecoff.File) (functions [][]xdata.Function) {
	const longest = 1 << 10
	var s screen.Screen
	sorted := table.Sorted(image)
	for rest := sorted.Entries(); len(rest) > 0; {
		count := 1
		for ; count < len(rest); count++ {
			if primary, _ := table.Primary(sorted, rest[count]); primary != rest[0] {
				break
			}
		}
		if rest[count-1].End-rest[0].Begin <= longest && s.Passes(sorted, rest[0], rest[1:count]) {
			functions = append(functions, rest[:count])
		}
		rest = rest[count:]
	}
	return functions
}

// change flips a bit in an instruction, or puts another of the function or a nop in its place.
func change(random *rand.Rand, code []byte) {
	var instructions [][]byte
	var inst x86.Inst
	for at := 0; at < len(code); at += max(int(inst.Len), 1) {
		inst.Decode(code[at:])
		instructions = append(instructions, code[at:at+max(int(inst.Len), 1)])
	}
	to, from := instructions[random.IntN(len(instructions))], instructions[random.IntN(len(instructions))]
	if random.IntN(2) == 0 {
		to[random.IntN(len(to))] ^= 1 << random.IntN(8)
		return
	}
	from = slices.Clone(from)
	copy(to, slices.Repeat([]byte{0x90}, len(to)))
	if len(from) <= len(to) {
		copy(to, from)
	}
}

// TestScreenPassesNoFault changes real functions at random. Many are then wrong, in ways that no one has thought of.
func TestScreenPassesNoFault(t *testing.T) {
	const triesInAFile = 2000
	random := rand.New(rand.NewPCG(1, 2))
	forEachFile(t, func(t *testing.T, image *pecoff.File) {
		functions := screenedFunctions(image)
		for range min(triesInAFile, 100*len(functions)) {
			entries := functions[random.IntN(len(functions))]
			begin, end := entries[0].Begin, entries[len(entries)-1].End
			changed := &changedFunction{image, entries, slices.Clone(image.Bytes(begin)[:end-begin])}
			for range 1 + random.IntN(3) {
				change(random, changed.code)
			}
			if diff := screenedAndLong(changed); diff != "" {
				t.Fatalf("the function at %#x, as % x: -long +screened:\n%s", begin, changed.code, diff)
			}
		}
	})
}

// TestExplanationsEqualTheLongWay generates functions that change registers, keep them here and there, and go on.
func TestExplanationsEqualTheLongWay(t *testing.T) {
	instructions := []string{
		"90", "31 c0", "74 00", call, zeroRBX, "31 f6",
		"48 89 d8", "48 89 c3", // mov rax, rbx; mov rbx, rax
		"48 89 5d 10", "48 8b 5d 10", "48 89 45 10", // mov [rbp+0x10], rbx; the load; mov [rbp+0x10], rax
		"48 89 45 00", "50", "48 8b 21", // mov [rbp], rax; push rax; mov rsp, [rcx]
	}
	exits := []string{"c9 c3", "ff e2", "cc"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		code := setRBP
		for range 12 {
			code += instructions[random.IntN(len(instructions))]
		}
		var image synth.Image
		image.Add(code+exits[random.IntN(len(exits))], rbpFrame)
		if diff := screenedAndLong(&image); diff != "" {
			t.Fatalf("% x: -long +short:\n%s", image.Code, diff)
		}
	}
}
