package screen

import (
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// Each case that fails has one fault, or one thing that the screen cannot be sure of, beside one that passes.

const (
	noCodes = "01 00 00 00"

	// push rbx; sub rsp, 0x30. RBX lies at [rsp+0x30].
	prolog, epilog = "53 48 83 ec 30 ", " 48 83 c4 30 5b c3 "
	pushed         = "01 05 02 00 05 52 01 30"

	// mov [rsp+8], rsi; sub rsp, 0x28. RSI lies at [rsp+0x30].
	homeProlog, release = "48 89 74 24 08 48 83 ec 28 ", " 48 83 c4 28 c3 "
	homed               = "01 09 03 00 09 64 06 00 09 42 00 00"
	homedByCopy         = "01 0c 03 00 0c 64 06 00 0c 42 00 00" // lea r11, [rsp]; mov [r11+8], rsi; sub rsp, 0x28
	restoreRSI          = " 48 8b 74 24 30 "

	// mov eax, 0x1008; call __chkstk; sub rsp, rax
	probe, probed = "b8 08 10 00 00 e8 00 10 00 00 48 29 c4 ", "01 0d 02 00 0d 01 01 02"
	releaseProbed = " 48 81 c4 08 10 00 00 c3 "

	local   = " 48 8d 4c 24 20 " // lea rcx, [rsp+0x20]
	hitsRBX = " 48 89 41 10 "    // mov [rcx+0x10], rax
	callRAX = " ff d0 "
)

type testCase struct {
	code, record string
	passes       bool
}

func inBody(code string, passes bool) testCase {
	return testCase{prolog + code + epilog, pushed, passes}
}

func saving(code string, passes bool) testCase {
	return testCase{homeProlog + code + release, homed, passes}
}

var frameCases = map[string]testCase{
	"a leaf":                       {"31 c0 c3", noCodes, true},
	"a saved register changes":     inBody("31 db", true),
	"an unsaved one changes":       inBody("31 f6", false),
	"it gets a constant":           inBody("be 01 00 00 00", false),
	"it is added to":               inBody("48 01 c6", false),
	"it is exchanged":              inBody("48 96", false),
	"volatile ones are exchanged":  inBody("48 91", true),
	"an unsaved XMM changes":       inBody("0f 57 f6", false),
	"a push in the body":           inBody("50 58", false),
	"RSP is masked":                inBody("48 83 e4 f0", false),
	"RSP is compared":              inBody("48 39 cc", false),
	"an unknown instruction":       inBody("06", false),
	"a larger allocation":          {"53 48 83 ec 40 90 48 83 c4 40 5b c3", pushed, false},
	"another register is pushed":   {"56 48 83 ec 30 48 83 c4 30 5e c3", pushed, false},
	"an epilog pops another":       {prolog + "48 83 c4 30 5e c3", pushed, false},
	"a register is saved twice":    {"53 56 5e 5b c3", "01 02 02 00 02 30 01 30", false},
	"an operation within its code": {prolog + epilog, "01 05 02 00 04 52 01 30", false},
	"a frame register":             {"55 48 89 e5 5d c3", "01 04 02 05 04 03 01 50", false},
	"version 3":                    {"c3", "03 00 00 00", false},
	"a leading breakpoint":         {"cc c3", noCodes, false},
	"a restore":                    saving("31 f6"+restoreRSI, true),
	"no restore":                   saving("31 f6", false),
	"a restore from elsewhere":     saving("48 8b 74 24 38", false),
	"a restore of a half":          saving("8b 74 24 30", false),
	"a change after the restore":   saving(restoreRSI+"31 f6", false),
	"a jump past the restore":      saving("74 05"+restoreRSI, false),
	"a save of a half":             {"90 89 74 24 08 48 83 ec 28" + restoreRSI + release, homed, false},
	"a save in another slot":       {"48 89 74 24 10 48 83 ec 28" + restoreRSI + release, homed, false},
	"a whole page":                 {"48 81 ec 00 10 00 00 48 81 c4 00 10 00 00 c3", "01 07 02 00 07 01 00 02", true},
	"more, with no probe":          {"48 81 ec 08 10 00 00" + releaseProbed, "01 07 02 00 07 01 01 02", false},
	"a probe":                      {probe + releaseProbed, probed, true},
	"a probe of another size":      {strings.Replace(probe, "08", "18", 1) + releaseProbed, probed, false},
	"a probe's size in ECX":        {strings.Replace(probe, "b8", "b9", 1) + releaseProbed, probed, false},
	"a jump into a probe":          {"74 05 " + probe + releaseProbed, "01 0f 02 00 0f 01 01 02", false},
	"a jump to its start":          {"74 00 " + probe + releaseProbed, "01 0f 02 00 0f 01 01 02", true},
	"a push as an allocation":      {"50 48 83 c4 08 c3", "01 01 01 00 01 02 00 00", true},
	"a push of RSP as one":         {"54 48 83 c4 08 c3", "01 01 01 00 01 02 00 00", false},
	"a volatile register is saved": {"50 58 c3", "01 01 01 00 01 00 00 00", false},
	"a jump back into a probe":     {probe + "48 81 c4 08 10 00 00 eb ef", probed, false},
}

var copyCases = map[string]testCase{
	"a store below the slot":     inBody("48 89 44 24 28", true),
	"a store over it":            inBody("48 89 44 24 29", false),
	"a store over its last byte": inBody("88 44 24 37", false),
	"a store over the return":    inBody("88 44 24 3f", false),
	"a store above that":         inBody("88 44 24 40", true),
	"a store through a pointer":  inBody(hitsRBX, true),
	"a store through a copy":     inBody(local+hitsRBX, false),
	"one that misses":            inBody(local+"48 89 41 08", true),
	"the copy is gone":           inBody(local+"31 c9"+hitsRBX, true),
	"a copy of the copy":         inBody(local+"48 89 ca 48 89 42 10", false),
	"the copy is moved on":       inBody(local+"48 83 c1 08 48 89 41 08", false),
	"the copy is computed with":  inBody(local+"48 01 d1 48 89 01", false),
	"and moved on from there":    inBody(local+"48 01 d1 48 81 c1 00 00 00 7f 48 89 01", false),
	"a store far off":            inBody("48 89 84 24 00 00 00 7f", false),
	"dead code leads there too":  inBody(local+"eb 02 31 c9"+hitsRBX, false),
	"RBP is stored, and loaded": {
		"55 48 83 ec 30 48 8d 6c 24 20 48 89 6c 24 28 48 8b 4c 24 28 48 83 c4 30 5d c3", "01 05 02 00 05 52 01 50", false,
	},
	"the copy goes to an XMM":        inBody(local+"66 48 0f 6e c1", false),
	"the copy is exchanged":          inBody(local+"48 91", false),
	"the copy comes by a jump":       inBody(local+"eb 01 cc"+hitsRBX, false),
	"it is a copy on one path":       inBody("74 05"+local+hitsRBX, true),
	"it is one on both":              inBody(local+"74 01 90"+hitsRBX, false),
	"it is computed on one":          inBody(local+"74 06 48 89 e1 48 01 c1"+hitsRBX, false),
	"they differ":                    inBody(local+"74 03 48 89 e1"+hitsRBX, true),
	"it comes by a jump back":        inBody("eb 06"+hitsRBX+"eb 07"+local+"eb f3", false),
	"and is harmless there":          inBody("eb 06 48 89 41 08 eb 07"+local+"eb f3", true),
	"RSP is stored, and loaded":      inBody("48 89 64 24 20 48 8b 4c 24 20", false),
	"it is stored, and another read": inBody("48 89 64 24 20 48 8b 4c 24 28", true),
	"a local's address is so":        inBody(local+"48 89 4c 24 28 48 8b 4c 24 28", true),
	"an argument's address is so":    inBody("48 8d 4c 24 40 48 89 4c 24 28 48 8b 4c 24 28", false),
	"an epilog by a copy":            {prolog + "4c 8d 5c 24 30 4c 89 dc 5b c3", pushed, true},
	"a jump past that copy":          {prolog + "74 05 4c 8d 5c 24 30 4c 89 dc 5b c3", pushed, false},
	"a restore by a copy":            saving("4c 8d 5c 24 28 49 8b 73 08", true),
	"a loop that changes that copy":  saving("4c 8d 5c 24 28 49 8b 73 08 4d 31 db 75 f7", false),
	"a loop after a save by a copy": {
		"4c 8d 1c 24 49 89 73 08 48 83 ec 28 4d 31 db 75 fb" + restoreRSI + release, homedByCopy, true,
	},
	"a restore after a loop":          saving("4c 8d 5c 24 28 90 75 fd 49 8b 73 08", false),
	"one after a jump out of it":      saving("4c 8d 5c 24 28 74 05 4d 31 db eb f9 49 8b 73 08", false),
	"a copy that is made after it":    saving("4c 8d 5c 24 28 90 75 fd 4c 8d 5c 24 28 49 8b 73 08", true),
	"a call takes RAX":                inBody("48 8d 44 24 20 ff d1 48 89 48 10", true),
	"a call":                          inBody(callRAX, true),
	"a store in its home space":       inBody("48 89 5c 24 18"+callRAX, false),
	"a store just above":              inBody("48 89 5c 24 20"+callRAX, true),
	"a call with no home space":       {"53" + callRAX + "5b c3", "01 01 01 00 01 30 00 00", false},
	"a call with a misaligned stack":  {"48 83 ec 30" + callRAX + "48 83 c4 30 c3", "01 04 01 00 04 52 00 00", false},
	"a call that ends the function":   {prolog + callRAX, pushed, false},
	"a call, and a nop that ends it":  {prolog + callRAX + "90", pushed, true},
	"a nop that a jump leads to, too": {prolog + "74 02" + callRAX + "90", pushed, false},
}

// A switch at offset 5, with cases at 0x18 and 0x19. Its table starts at 0x20.
const (
	imageBase  = "48 8d 15 f4 ef ff ff "
	dispatch   = "8b 8c 82 20 10 00 00 48 01 d1 ff e1 90" + epilog + "cc "
	firstCase  = " 18 10 00 00 "
	leafSwitch = "8b 8c 82 20 10 00 00 48 01 d1 ff e1 c3 cccccccccccccc" + firstCase
)

var jumpCases = map[string]testCase{
	"a loop":                       inBody("31 db 75 fc", true),
	"a loop into the prolog":       inBody("75 fa", false),
	"a jump into an instruction":   inBody("74 01 31 c0", false),
	"a jump back into one":         inBody("31 c0 75 fd", false),
	"a jump into the epilog":       inBody("74 04", false),
	"an early return":              {"74 0a " + prolog + epilog, "01 07 02 00 07 52 03 30", true},
	"a loop after the restore":     saving(restoreRSI+"90 31 f6 75 fb"+restoreRSI, false),
	"a tail call":                  {prolog + "48 83 c4 30 5b e9 00 01 00 00", pushed, true},
	"a branch out with the frame":  inBody("0f 84 00 01 00 00", false),
	"a jump by a register":         {"ff e0", noCodes, true},
	"one with the frame":           inBody("ff e0", false),
	"one that may be by a table":   {"48 8d 15 00 01 00 00 ff 24 c2", noCodes, false},
	"code that runs off its end":   {"31 c0", noCodes, false},
	"an instruction across it":     {"c3 e9 00 00", noCodes, false},
	"code that nothing leads to":   {prolog + epilog + "cc 90 31 db" + epilog, pushed, true},
	"such code with no frame":      {prolog + epilog + "31 c0 c3", pushed, false},
	"zeros after the code":         {"c3 00 00 c3", noCodes, false},
	"data among the code":          {"8b 05 01 00 00 00 c3 c3", noCodes, false},
	"a switch":                     {prolog + imageBase + dispatch + firstCase + "19 10 00 00", pushed, true},
	"a case just after the prolog": {prolog + imageBase + dispatch + firstCase + "05 10 00 00", pushed, true},
	"a case in the prolog":         {prolog + imageBase + dispatch + firstCase + "01 10 00 00", pushed, false},
	"a case within an instruction": {prolog + imageBase + dispatch + firstCase + "1a 10 00 00", pushed, false},
	"a case in other code":         {prolog + imageBase + dispatch + firstCase + "00 20 00 00", pushed, false},
	"a switch that is not reached": {"c3 cccccccc" + imageBase + leafSwitch, noCodes, false},
	"one that is":                  {"90 90909090" + imageBase + leafSwitch, noCodes, true},
	"a case that runs into the table": {
		"90 90909090" + imageBase + strings.Replace(leafSwitch, "c3 cccccccccccccc", "9090909090909090", 1), noCodes, false,
	},
	"a switch by another base": {prolog + "48 8d 15 00 10 00 00" + dispatch + firstCase, pushed, false},
}

func TestFunctions(t *testing.T) {
	var s Screen
	for _, cases := range []map[string]testCase{frameCases, copyCases, jumpCases} {
		for name, c := range cases {
			var image synth.Image
			entry := image.Add(c.code, c.record)
			if got := s.Passes(table.Sorted(&image), entry, nil); got != c.passes {
				t.Errorf("%s: passes is %t", name, got)
			}
		}
	}
}

func TestFragments(t *testing.T) {
	const (
		saveRSI   = "48 89 74 24 28 "
		loadRSI   = " 48 8b 74 24 28 "
		savesRSI  = "21 05 02 00 05 64 05 00"
		hasRSI    = "21 00 02 00 00 64 05 00"
		unchanged = "21 00 00 00"

		rspFromLocal = "48 8d 61 e0" // lea rsp, [rcx-0x20]
	)
	type fragments = [][2]string
	for name, c := range map[string]struct {
		first     string
		fragments fragments
		passes    bool
	}{
		"a late save":           {"", fragments{{saveRSI + "31 f6" + loadRSI, savesRSI}, {epilog, unchanged}}, true},
		"it is not restored":    {"", fragments{{saveRSI + "31 f6", savesRSI}, {epilog, unchanged}}, false},
		"it is carried on":      {"", fragments{{saveRSI + "90", savesRSI}, {loadRSI + epilog, hasRSI}}, true},
		"a jump skips it":       {"74 06", fragments{{saveRSI + "90", savesRSI}, {loadRSI + epilog, hasRSI}}, false},
		"it never happens":      {"", fragments{{loadRSI + epilog, hasRSI}}, false},
		"it is overwritten":     {saveRSI + "88 44 24 28", fragments{{loadRSI + epilog, hasRSI}}, false},
		"it comes in good time": {saveRSI, fragments{{loadRSI + epilog, hasRSI}}, true},
		"a jump back from without it": {
			"74 13", fragments{{saveRSI + "31 f6" + loadRSI, savesRSI}, {"90" + epilog + "eb f7", unchanged}}, true,
		},
		"assumed code brings a copy": {
			epilog + local, fragments{{rspFromLocal + epilog, unchanged}}, false,
		},
		"other code brings it": {local, fragments{{rspFromLocal + epilog, unchanged}}, true},
		"it has two slots":     {saveRSI, fragments{{"90", hasRSI}, {loadRSI + epilog, "21 00 02 00 00 64 04 00"}}, false},
	} {
		var image synth.Image
		first := image.Add(prolog+c.first, pushed)
		var chained []xdata.Function
		for _, f := range c.fragments {
			chained = append(chained, image.Add(f[0], f[1], first))
		}
		if got := new(Screen).Passes(table.Sorted(&image), first, chained); got != c.passes {
			t.Errorf("%s: passes is %t", name, got)
		}
	}
}

func TestReferences(t *testing.T) {
	var image synth.Image
	// call +0x100; lea rax, [rip+0x200]; and at the end, jmp +0x300
	entry := image.Add(prolog+"e8 00 01 00 00 48 8d 05 00 02 00 00 48 83 c4 30 5b e9 00 03 00 00", pushed)
	var s Screen
	for range 2 {
		passes := s.Passes(table.Sorted(&image), entry, nil)
		got := slices.Concat(s.Called, s.Taken, s.Left)
		want := []uint32{entry.Begin + 0x10a, entry.Begin + 0x211, entry.End + 0x300}
		if !passes || !slices.Equal(got, want) {
			t.Errorf("got %t, %#x; want %#x", passes, got, want)
		}
	}
}

func TestAFragmentBeforeItsFunctionIsLeftToFlow(t *testing.T) {
	var image synth.Image
	fragment := image.Add("c3", "21 00 00 00", xdata.Function{Begin: synth.CodeAt + 1, End: synth.CodeAt + 2})
	first := image.Add("c3", noCodes)
	if new(Screen).Passes(table.Sorted(&image), first, []xdata.Function{fragment}) {
		t.Error("it passes")
	}
}
