package verify

import (
	"bytes"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

func TestVerdicts(t *testing.T) {
	var image synth.Image
	all(one("c3", noOps), one("c3", "81 00 00 00"), one(zeroRBX+"c3", noOps), one("06", noOps))(&image)
	image.Table = slices.Insert(image.Table, 0, xdata.Function{})
	report := synth.Must(Check(&image, Options{}))
	if report.Verified != 2 || report.Mismatched != 1 || len(report.Undecided) != 1 {
		t.Errorf("got %+v; want the sound and the warned verified, one mismatched, and one undecided", report)
	}
	if f := report.Findings[1]; f.Function != synth.CodeAt+2 || f.Rule != unsavedRegister.Name {
		t.Errorf("got %+v", f)
	}
}

func TestEntriesThatTheSearchMissesAreMismatched(t *testing.T) {
	var image synth.Image
	leaves(3, func(m *synth.Image) { slices.Reverse(m.Table) })(&image)
	// The search finds only the middle entry, and that one has the finding.
	if report := synth.Must(Check(&image, Options{})); report.Mismatched != 3 {
		t.Errorf("got %+v", report)
	}
}

func TestWorkersShareTheEntries(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	const count = 3*entriesForAWorker + 1
	var image synth.Image
	for range count {
		called(zeroRBX + "c3")(&image)
	}
	var done atomic.Int64
	report := synth.Must(Check(&image, Options{Progress: func(entries int) { done.Add(int64(entries)) }}))
	if done.Load() != count || report.Verified != count || len(report.Findings) != count {
		t.Errorf("%d done, %d verified, %d findings; want %d", done.Load(), report.Verified, len(report.Findings), count)
	}
}

func TestBudget(t *testing.T) {
	var image synth.Image
	called(zeroRBX + "c3")(&image)
	workers := (&checker{table: table.Sorted(&image), entries: make([]entryState, 1)}).newWorkers()
	w := &workers[0]
	w.checkTable(image.Table)
	w.examine(0)
	if err := w.checkUnlisted(nil); err != nil {
		t.Fatal(err)
	}
	// The entry has 10 bytes and 3 instructions, and the function that it calls has 2.
	if got, want := w.budget.Load(), int64(leastSteps+10*stepsPerByte-3+stepsPerFunction-2); got != want {
		t.Errorf("%d steps are left; want %d", got, want)
	}
	w.findings = nil
	w.budget.Store(-2 * stepsPerFunction)
	w.noteTarget(synth.CodeAt + 10)
	w.examine(0)
	if err := w.checkUnlisted(nil); err != nil {
		t.Fatal(err)
	}
	expect(t, &Report{Findings: w.findings, Undecided: w.undecided},
		"unchecked-code warning 10: this is the first of 1 places *", "undecided 0: too many entries share their code")
}

func TestASpentBudgetLeavesOutTheSameFunctions(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	const count, body = 2 * entriesForAWorker, 1000
	var image synth.Image
	for range count {
		image.Add("c3", noOps)
	}
	first := image.AddCode(strings.Repeat("90", count+body) + zeroRBX + "c3") // each nop starts a function
	for _, budget := range []int64{count * body / 2, count * (count + 2*body)} {
		// As they are taken in order, each is granted its steps, and is followed if there are any.
		want, left := 0, budget
		for i := range int64(count) {
			left += stepsPerFunction
			if left > 0 {
				want, left = want+1, left-(count+body+2-i)
			}
		}
		c := &checker{table: table.Sorted(&image), entries: make([]entryState, count)}
		c.budget.Store(budget)
		w := &c.newWorkers()[0]
		for i := range uint32(count) {
			w.noteTarget(first + i)
		}
		if err := w.checkUnlisted(nil); err != nil || count-len(w.unchecked) != want || c.budget.Load() != left {
			t.Errorf("%d are followed, with %d steps left; want %d, %d; %v",
				count-len(w.unchecked), c.budget.Load(), want, left, err)
		}
	}
}

func TestWhatOnlyAnImageFileMustKeep(t *testing.T) {
	var image synth.Image
	all(record("09 00 00 00", 0), record("09 00 00 00", synth.DataAt), record("09 00 00 00", 0x9000))(&image)
	expect(t, synth.Must(Check(&image, Options{})))

	slices.Reverse(image.Table)
	object := parse(&image)
	object.Object = true
	expect(t, synth.Must(Check(object, Options{})),
		"bad-address error 0: the handler at 0x0 *", "bad-address error 16: the handler at 0x10000 *")
}

func TestMarksOfGo(t *testing.T) {
	for _, c := range []struct {
		section, data string
		want          bool
	}{
		{".symtab\x00", "", true},
		{".data\x00\x00\x00", "first" + goMark, true},
		{".data\x00\x00\x00", "other", false},
		{".rdata\x00\x00", goMark, false},
	} {
		var image synth.Image
		image.AddData(c.data)
		image.Add("c3", noOps)
		data := bytes.Replace(image.File(), []byte(".rdata\x00\x00"), []byte(c.section), 1)
		if got := synth.Must(pecoff.Parse(data)).BuiltByGo(); got != c.want {
			t.Errorf("%q in %q: got %v", c.data, c.section, got)
		}
	}
}

func TestExportsWithNoEntry(t *testing.T) {
	var image synth.Image
	image.Add("c3", noOps)
	code, data := image.AddCode(zeroRBX+"c3"), image.AddData(synth.Hex(zeroRBX+"c3"))
	addresses := image.AddData(code, data)
	names := image.AddData(image.AddData("code\x00"), image.AddData("data\x00"))
	ordinals := image.AddData(uint16(0), uint16(1))
	image.Directories = map[int][2]uint32{0: {image.AddData([16]byte{}, 1, 2, 2, addresses, names, ordinals), 40}}
	expect(t, synth.Must(Check(parse(&image), Options{})), "unsaved-register error 1: * rbx,*")
}

func TestFunction(t *testing.T) {
	report := synth.Must(Function(synth.Hex("90"+zeroRBX+"c3"), synth.Hex(noOps)))
	if len(report.Findings) != 1 || report.Findings[0].Rule != "unsaved-register" || report.Findings[0].Address != 1 {
		t.Errorf("got %+v", report)
	}
	report = synth.Must(Function(synth.Hex("c3"), synth.Hex(chainedOps)))
	if len(report.Findings) != 1 || report.Findings[0].Rule != "malformed-record" {
		t.Errorf("a chained record that is cut short: got %+v", report)
	}
	for _, c := range []struct{ code, record, want string }{
		{"", noOps, "has 0 bytes; expected from 1 to 1073741823"},
		{"c3", chainedOps + strings.Repeat("00", xdata.FunctionSize), "without its parent"},
	} {
		_, err := Function(synth.Hex(c.code), synth.Hex(c.record))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v; want %q", err, c.want)
		}
	}
}
