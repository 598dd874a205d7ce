package resolve

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

const (
	pushAndAlloc = "01 05 02 00 05 32 01 30"             // push rbx; sub rsp, 0x20
	prolog       = "53 48 83 ec 20 "                     // which it describes
	epilog       = " 48 83 c4 20 5b c3"                  // add rsp, 0x20; pop rbx; ret
	homeSave     = "01 0a 04 00 0a 34 06 00 0a 32 06 70" // mov [rsp+8], rbx; push rdi; sub rsp, 0x20
	lateSave     = "01 0c 04 00 0c 34 06 00 0c 32 08 70" // the same, two bytes later
	homeEpilog   = " 48 8b 5c 24 30 48 83 c4 20 5f c3"
	probed       = "01 0d 02 00 0d 01 01 04"             // 0x2008 bytes
	lateRSI      = "01 0e 04 00 0e 64 06 00 05 32 01 30" // prolog; four bytes; mov [rsp+0x30], rsi
	saveRSI      = " 48 89 74 24 30"
	framed       = "01 0a 03 25 0a 03 05 52 01 50 00 00"
	filler       = " 48 89 c8 48 89 c8 48 89 c8 48 89 c8 48 89 c8 48 89 c8 " // so that x86.Skip has room
)

var plainCases = map[string]struct {
	code, record string
	want         bool
}{
	"pushes and an allocation":     {prolog + "31 db ff d1 90" + filler + epilog, pushAndAlloc, true},
	"two epilogs":                  {prolog + "74 06" + epilog + " 31 c0" + epilog, pushAndAlloc, true},
	"a tail call":                  {prolog + "48 83 c4 20 5b 48 ff e0", pushAndAlloc, true},
	"a jump within":                {prolog + "eb 00 ff e0" + epilog, pushAndAlloc, true},
	"a local below the saves":      {prolog + "48 89 44 24 18" + filler + epilog, pushAndAlloc, true},
	"a local above the saves":      {prolog + "48 89 44 24 28" + filler + epilog, pushAndAlloc, true},
	"a load from a save":           {prolog + "48 8b 44 24 20" + epilog, pushAndAlloc, true},
	"a store through a pointer":    {prolog + "48 89 41 20" + epilog, pushAndAlloc, true},
	"a save in the home space":     {"48 89 5c 24 08 57 48 83 ec 20 31 db" + homeEpilog, homeSave, true},
	"a save by a copy of RSP":      {"48 89 e0 48 89 58 08 57 48 83 ec 20" + homeEpilog, lateSave, true},
	"an epilog by R11":             {prolog + "4c 8d 5c 24 20 4c 89 dc 5b c3", pushAndAlloc, true},
	"a probe":                      {"b8 08 20 00 00 e8 00 01 00 00 48 29 c4 48 81 c4 08 20 00 00 c3", probed, true},
	"a frame register, alloca":     {"55 48 83 ec 30 48 8d 6c 24 20 48 29 cc 90 48 8d 65 10 5d c3", framed, true},
	"one word freed by a pop":      {"50 ff d1 90 59 c3", "01 01 01 00 01 02 00 00", true},
	"an early way out":             {"74 0a 53 48 83 ec 20" + epilog, "01 07 02 00 07 32 03 30", true},
	"a leaf":                       {"31 c0 c3", noCodes, true},
	"a jump table at the end":      {prolog + "8b 8c 82 12 10 00 00" + epilog + " 5c 5c 5c 5c", pushAndAlloc, true},
	"a branch after the pushes":    {prolog + "74 00" + epilog, "01 07 02 00 05 32 01 30", true},
	"a branch before a save":       {prolog + "74 02 31 c0" + saveRSI + " cc", lateRSI, true},
	"a jump before a save":         {prolog + "74 00 eb 00" + saveRSI + " cc", lateRSI, true},
	"a loop before a save":         {prolog + "ff c9 75 fc" + saveRSI + " cc", lateRSI, true},
	"a branch past a save":         {prolog + "74 07 31 c0" + saveRSI + " cc", lateRSI, false},
	"a loop around the pushes":     {prolog + "ff c9 75 f8" + saveRSI + " cc", lateRSI, false},
	"a branch away before a save":  {prolog + "74 70 31 c0" + saveRSI + " cc", lateRSI, false},
	"a branch past a push":         {"74 01 53 48 83 ec 20 cc", "01 07 02 00 07 32 03 30", false},
	"a jump after the pushes":      {prolog + "eb 70" + epilog, "01 07 02 00 05 32 01 30", false},
	"a save on one path":           {prolog + "74 05" + saveRSI + " 90 90 cc", lateRSI, false},
	"a save by a copy on one path": {prolog + "74 03 48 89 e0 48 89 70 30 cc", lateRSI, false},
	"a save that is overwritten":   {prolog + saveRSI + " 88 44 24 37 cc", lateRSI, false},
	"a store just past a save":     {prolog + saveRSI + " 88 44 24 38 cc", lateRSI, true},
	"a store just before a save":   {prolog + saveRSI + " 88 44 24 2f cc", lateRSI, true},
	"a push that is overwritten":   {prolog + "88 44 24 20" + saveRSI + " cc", lateRSI, false},
	"another allocation":           {"53 48 83 ec 30 48 83 c4 30 5b c3", pushAndAlloc, false},
	"another register":             {"56 48 83 ec 20 48 83 c4 20 5e c3", pushAndAlloc, false},
	"another probed size":          {"b8 18 20 00 00 e8 00 01 00 00 48 29 c4 cc", probed, false},
	"a probed size that changes":   {"b8 08 20 00 00 01 c8 90 90 90 48 29 c4 cc", probed, false},
	"a save elsewhere":             {"48 89 5c 24 10 57 48 83 ec 20 cc", homeSave, false},
	"half a save":                  {"90 89 5c 24 08 57 48 83 ec 20 cc", homeSave, false},
	"a change before the save":     {"48 89 5c 24 08 31 db 57 48 83 ec 20 cc", lateSave, false},
	"a save described too soon":    {"48 89 5c 24 08 57 48 83 ec 20 cc", "01 0a 04 00 0a 32 06 70 05 34 06 00", false},
	"another frame offset":         {"55 48 83 ec 30 48 8d 6c 24 10 cc", framed, false},
	"a changed frame register":     {"55 48 83 ec 30 48 8d 6c 24 20 31 ed" + filler + "cc", framed, false},
	"an operation too early":       {prolog + "cc", "01 05 02 00 01 32 01 30", false},
	"an operation left over":       {"53 90 90 90 90 cc", "01 01 02 00 05 32 01 30", false},
	"a push in the body":           {prolog + "50 ff d1 58" + epilog, pushAndAlloc, false},
	"an allocation in the body":    {prolog + "48 83 ec 10" + filler + "cc", pushAndAlloc, false},
	"an unsaved register":          {prolog + "31 f6" + filler + epilog, pushAndAlloc, false},
	"an unsaved XMM register":      {prolog + "0f 28 f0" + filler + epilog, pushAndAlloc, false},
	"a store over a save":          {prolog + "48 89 44 24 20" + filler + epilog, pushAndAlloc, false},
	"a store into a save":          {prolog + "0f 11 44 24 18" + filler + epilog, pushAndAlloc, false},
	"an epilog that frees less":    {prolog + "48 83 c4 18 5b c3", pushAndAlloc, false},
	"an epilog that pops others":   {prolog + "48 83 c4 20 5e c3", pushAndAlloc, false},
	"an epilog with more in it":    {prolog + "48 83 c4 20 5b 31 c0 c3", pushAndAlloc, false},
	"a jump without REX.W":         {prolog + "48 83 c4 20 5b ff e0", pushAndAlloc, false},
	"a return by a jump":           {prolog + "4c 8d 5c 24 20 4c 89 dc 5b 59 48 ff e1", pushAndAlloc, false},
	"a push and a jump away":       {prolog + "6a 22 e9 00 01 00 00", pushAndAlloc, false},
	"the same, behind RBP":         {"55 48 89 e5 6a 22 e9 00 01 00 00", rbpFrame, false},
	"an allocation and a jump":     {"55 48 89 e5 48 83 ec 10 e9 00 01 00 00", rbpFrame, false},
	"another stack and a jump":     {prolog + "48 89 cc 48 ff e2", pushAndAlloc, false},
	"a pop of the frame register":  {"55 48 89 e5 90 5d c3", rbpFrame, true},
	"the same in V8":               {"55 48 89 e5 90 5d c3", v8Frame, false},
	"a release behind RBP":         {"55 48 89 e5 48 83 ec 20 48 83 c4 20 5d c3", rbpFrame, true},
	"a release of less behind RBP": {"55 48 89 e5 48 83 ec 20 48 83 c4 10 5d c3", rbpFrame, false},
	"a pop after a push":           {"55 48 89 e5 50 90 5d c3", rbpFrame, false},
	"a pop after aligning":         {"55 48 89 e5 48 83 e4 f0 90 5d c3", rbpFrame, false},
	"a push that is released":      {"55 48 89 e5 50 48 83 c4 08 5d c3", rbpFrame, true},
	"a local by RSP, behind RBP":   {"55 48 89 e5 50 48 89 04 24" + filler + "cc", rbpFrame, true},
	"a store by RSP over RBP":      {"55 48 89 e5 48 83 ec 40 48 89 44 24 40" + filler + "cc", rbpFrame, false},
	"a direct tail call":           {prolog + "48 83 c4 20 5b e9 00 01 00 00", pushAndAlloc, true},
	"an early return of its own":   {"74 0b 53 48 83 ec 20" + epilog + " c3", "01 07 02 00 07 32 03 30", true},
	"a jump to its own start":      {prolog + "eb f9" + epilog, pushAndAlloc, false},
	"a marked jump before more":    {prolog + "48 ff e0" + epilog, pushAndAlloc, false},
	"a jump away before more":      {prolog + "eb 70" + epilog, pushAndAlloc, false},
	"pops in the wrong order":      {"53 56 90 5b 5e c3", "01 02 02 00 02 60 01 30", false},
	"a save popped into RCX":       {prolog + "48 83 c4 20 59 c3", pushAndAlloc, false},
	"one word popped into RBX":     {"50 90 5b c3", "01 01 01 00 01 02 00 00", false},
	"a pop with the frame there":   {prolog + "5b c3", pushAndAlloc, false},
	"a push of another register":   {"56 48 83 ec 20 cc", pushAndAlloc, false},
	"a save of another register":   {"48 89 74 24 08 57 48 83 ec 20 cc", homeSave, false},
	"a save that starts too low":   {"48 89 5c 24 04 57 48 83 ec 20 cc", homeSave, false},
	"a save with an index":         {"48 89 5c 0c 08 57 48 83 ec 20 cc", homeSave, false},
	"a probe of another register":  {"b8 08 20 00 00 e8 00 01 00 00 48 29 cc cc", probed, false},
	"a return in the prolog":       {prolog + "90 90 90 c3" + saveRSI + " cc", lateRSI, false},
	"a field set in the prolog":    {prolog + "48 89 41 30" + saveRSI + " cc", lateRSI, true},
	"a branch among the pushes":    {"53 74 00 48 83 ec 20 cc", "01 07 02 00 07 32 01 30", false},
	"a jump to a cold part":        {prolog + "e9 00 01 00 00", pushAndAlloc, false},
	"a marked jump in the frame":   {prolog + "48 ff e0", pushAndAlloc, false},
	"code before the frame":        {"74 0b 53 48 83 ec 20" + epilog + " 31 c0 c3", "01 07 02 00 07 32 03 30", false},
	"a pop under no record":        {"5b c3", noCodes, false},
	"an unknown instruction":       {prolog + "06" + epilog, pushAndAlloc, false},
	"a machine frame":              {"90 48 cf", "01 00 01 00 00 0a 00 00", false},
	"a cold part":                  {"90 5b c3", "01 00 01 00 00 30 00 00", false},
}

func TestShortProof(t *testing.T) {
	for name, c := range plainCases {
		rules := New(build([][2]string{{c.code, c.record}}))
		plain := rules.PlainOf(rules.Sorted.Entries()[0])
		if (plain != nil) != c.want {
			t.Errorf("%s: proven is %t", name, !c.want)
		} else if plain != nil {
			requireLongWay(t, name, rules, plain)
		}
	}
}

func requireLongWay(t *testing.T, name string, rules *Image, plain *Plain) {
	t.Helper()
	var inst x86.Inst
	for rva := plain.Begin; rva < plain.EndOfCode; rva += uint32(inst.Len) {
		short := synth.Must(rules.At(rva, false))
		if long := synth.Must(rules.TheLongWay(rva, false)); !reflect.DeepEqual(short, long) {
			t.Errorf("%s, at %d: %s, not %s", name, rva-plain.Begin, &short.Rule, &long.Rule)
		}
		inst.Decode(rules.Sorted.Bytes(rva))
	}
}

func TestAFragmentIsPlainOnlyIfItsParentIs(t *testing.T) {
	for _, c := range []struct {
		parent, record string
		want           bool
	}{
		{prolog + "90", "21 00 00 00", true},
		{prolog + saveRSI, "21 00 02 00 00 64 06 00", true},
		{"53 48 83 ec 30 90", "21 00 00 00", false},
		{prolog + "90", "21 00 01 00 00 02 00 00", false}, // an allocation that some other code has made
	} {
		var image synth.Image
		fragment := image.Add("ff d1 cc", c.record, image.Add(c.parent, pushAndAlloc))
		if got := New(&image).PlainOf(fragment) != nil; got != c.want {
			t.Errorf("%s after %s: proven is %t", c.record, c.parent, got)
		}
	}
}

func TestAFragmentMaySaveByItsParentsCopyOfRSP(t *testing.T) {
	const copyToR11, allocate = "49 89 e3 ", " 48 83 ec 28 " // mov r11, rsp; sub rsp, 0x28
	for name, c := range map[string]struct {
		before, after, gap string // the parent is before, allocate and after
		want               bool
	}{
		"a copy":                  {before: copyToR11, after: "74 00", want: true},
		"an argument before it":   {before: "48 89 4c 24 10 " + copyToR11, want: true},
		"no copy":                 {before: "48 89 4c 24 10"},
		"half a copy":             {before: "41 89 e3"},
		"a copy of another":       {before: "49 89 cb"},
		"other work before it":    {before: "31 c0 " + copyToR11},
		"a copy that is changed":  {before: copyToR11, after: "49 ff c3"},
		"a call after the copy":   {before: copyToR11, after: "ff d1"},
		"other code between them": {before: copyToR11, gap: "90"},
	} {
		var image synth.Image
		prologSize := len(synth.Hex(c.before + allocate))
		parent := image.Add(c.before+allocate+c.after, fmt.Sprintf("01 %02x 01 00 %02x 42 00 00", prologSize, prologSize))
		image.AddCode(c.gap)
		fragment := image.Add("49 89 5b 08 31 db cc", "21 04 02 00 04 34 06 00", parent) // mov [r11+8], rbx
		rules := New(&image)
		if plain := rules.PlainOf(fragment); (plain != nil) != c.want || rules.PlainOf(parent) == nil {
			t.Errorf("%s: proven is %t", name, !c.want)
		} else if plain != nil {
			requireLongWay(t, name, rules, plain)
		}
	}
}
