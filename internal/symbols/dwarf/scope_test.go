package dwarf

import (
	"debug/dwarf"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// The function of the tests has a prolog of 4 bytes, stores its arguments until 8, and has its epilog at 0x20.
const (
	start  = uint64(synth.Base + synth.CodeAt)
	body   = 0x10
	epilog = 0x24
)

// A node is an entry to be written. Each gets an abbreviation of its own.
type node struct {
	tag      dwarf.Tag
	attrs    attrs
	children []*node
	offset   uint32
}

// attrs are strings, ints, addresses (uint64), expressions (hex), lists and references (*node).
type attrs map[dwarf.Attr]any

type (
	hex       string
	list      uint32
	listIndex byte
)

func entry(tag dwarf.Tag, a attrs, children ...*node) *node {
	return &node{tag: tag, attrs: a, children: children}
}

func local(name string, location any) *node {
	return entry(dwarf.TagVariable, attrs{dwarf.AttrName: name, dwarf.AttrLocation: location})
}

func spanning(begin, end int, a attrs) attrs {
	a[dwarf.AttrLowpc], a[dwarf.AttrHighpc] = start+uint64(begin), end-begin
	return a
}

func function(children ...*node) *node {
	return entry(dwarf.TagSubprogram, spanning(0, 0x25, attrs{dwarf.AttrFrameBase: hex("9c")}), children...)
}

func formOf(value any) (form byte, data []byte) {
	switch v := value.(type) {
	case string:
		return 0x08, []byte(v + "\x00")
	case uint64:
		return 0x01, synth.Bytes(v)
	case hex:
		return 0x0a, synth.Bytes(byte(len(synth.Hex(string(v)))), synth.Hex(string(v)))
	case list:
		return 0x17, synth.Bytes(uint32(v))
	case listIndex:
		return 0x22, []byte{byte(v)}
	case *node:
		return 0x13, synth.Bytes(v.offset)
	}
	number, _ := value.(int)
	return 0x07, synth.Bytes(int64(number))
}

type writer struct {
	abbrev, info []byte
	count        byte
}

func (w *writer) write(n *node) {
	w.count++
	n.offset = uint32(len(w.info))
	w.info, w.abbrev = append(w.info, w.count), append(w.abbrev, w.count, byte(n.tag), 1)
	for attr := range dwarf.AttrLoclistsBase + 1 {
		if value, ok := n.attrs[attr]; ok {
			form, data := formOf(value)
			w.info, w.abbrev = append(w.info, data...), append(w.abbrev, byte(attr)|0x80, byte(attr>>7), form)
		}
	}
	w.abbrev = append(w.abbrev, 0, 0)
	for _, child := range n.children {
		w.write(child)
	}
	w.info = append(w.info, 0)
}

// sectionsOf returns a unit whose function is at line 1 until offset 8, and at line 5 from there.
func sectionsOf(version uint16, producer string, lists []byte, children ...*node) map[string][]byte {
	top := entry(dwarf.TagCompileUnit, spanning(0, 0x25, attrs{
		dwarf.AttrProducer: producer, dwarf.AttrStmtList: list(0),
		dwarf.AttrLoclistsBase: list(0), dwarf.AttrAddrBase: list(0),
	}), children...)
	header := synth.Bytes(0, version, 0, byte(8))
	if version == 5 {
		header = synth.Bytes(0, version, byte(1), byte(8), 0)
	}
	var w writer
	for range 2 { // the first pass finds the offsets
		w = writer{info: slices.Clone(header)}
		w.write(top)
	}
	copy(w.info, synth.Bytes(len(w.info)-4))
	lineHeader := synth.Bytes(synth.Hex("01 01 fb 0e 0d 00 01 01 01 01 00 00 00 01 00 00 01 00"), "a.c\x00", 0)
	line := synth.Bytes(uint16(2), len(lineHeader), lineHeader,
		synth.Hex("00 09 02"), start, synth.Hex("01  02 08 03 04 01  02 1d 00 01 01"))
	return map[string][]byte{
		"info": w.info, "abbrev": append(w.abbrev, 0), "line": synth.Bytes(len(line), line),
		"loc": lists, "loclists": lists, "addr": synth.Bytes(start, start+body),
	}
}

func dataOf(sections map[string][]byte) *Data {
	var image synth.Image
	image.Add("48 83 ec 28"+strings.Repeat(" 90", 0x1c)+" 48 83 c4 28 c3", "01 04 01 00 04 42 00 00")
	return OfObject(synth.Must(pecoff.Parse(image.File())), sections)
}

// A machine has 0x100 times its number in each register, -8 in RSI and nothing in RDI.
type machine struct{}

func (machine) CFA() (uint64, bool) { return 0x9000, true }
func (machine) Base() uint64        { return 0x70000 }

func (machine) Register(reg xdata.Reg) []byte {
	switch reg {
	case xdata.RDI:
		return nil
	case xdata.RSI:
		return synth.Bytes(int64(-8))
	}
	return synth.Bytes(uint64(reg) << 8)
}

func (machine) Memory(address uint64) []byte {
	if address != 0x9000 {
		return nil
	}
	return synth.Bytes(uint64(0x1122334455))
}

func describe(p variable.Place) string {
	switch p.Kind {
	case variable.Computed:
		return describe(p.Compute(machine{}))
	case variable.InRegister:
		return strings.ToLower(p.Register.String())
	case variable.AtAddress:
		return fmt.Sprintf("at %#x", p.Offset)
	case variable.AtCFA:
		return fmt.Sprintf("at %#x", 0x9000+p.Offset)
	case variable.AtRVA:
		return fmt.Sprintf("at %#x", 0x70000+p.Offset)
	case variable.Constant:
		return fmt.Sprintf("%d", int64(littleEndian(p.Bytes)))
	case variable.InPieces:
		var parts []string
		for _, piece := range p.Pieces {
			parts = append(parts, fmt.Sprintf("%d+%d %s", piece.Offset, piece.Size, describe(piece.Place)))
		}
		return strings.Join(parts, ", ")
	}
	return p.Reason
}

func shown(t *testing.T, sections map[string][]byte, offset uint32, inCall bool) string {
	t.Helper()
	lists, err := dataOf(sections).VariablesAt(variable.Point{RVA: synth.CodeAt + offset, InCall: inCall})
	if err != nil {
		return err.Error()
	}
	var frames []string
	for _, variables := range lists {
		var texts []string
		for _, v := range variables {
			texts = append(texts, v.Name+": "+describe(v.Place))
		}
		frames = append(frames, strings.Join(texts, "; "))
	}
	return strings.Join(frames, " | ")
}

func expect(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %s\nwant %s", what, got, want)
	}
}

func TestExpressions(t *testing.T) {
	for code, want := range map[hex]string{
		"91 6c":                      "at 0x8fec",
		"91 00 06":                   "at 0x1122334455",
		"91 08 06":                   "the dump does not hold the memory at 0x9008",
		"91 00 94 01 9f":             "85",
		"51":                         "rdx",
		"90 17":                      "xmm6",
		"72 04":                      "at 0x104",
		"75 00":                      "it needs rdi, which is not known in this frame",
		"a1 01":                      "at 0x71010",
		"03 00 00 00 00 00 00 00 00": "the linker left it out",
		"74 00 31 26 9f":             "-4",
		"74 00 33 1b 9f":             "-2",
		"74 00 19 35 1c 9f":          "3",
		"09 fe 0a 00 01 1e 9f":       "-512",
		"31 32 33 17 1c 1c 9f":       "4",
		"35 37 14 1c 9f":             "2",
		"9e 02 01 02":                "513",
		"53 93 04 93 02 37 9f 93 02": "0+4 rbx, 6+2 7",
		"a3 01 52 9f 93 04 53 93 04": "4+4 rbx",
		"f3 01 52 9f":                "it is known only by what the function was called with",
		"53 f0":                      "it is not initialized",
		"31 30 1b 9f":                damaged,
		"2f fd ff":                   damaged,
		"22":                         damaged,
		"":                           variable.OptimizedOut,
		// GCC's maximum of two values.
		"74 00 12 33 16 14 2b 28 01 00 16 13 9f": "3",
	} {
		sections := sectionsOf(5, "GNU C", nil, function(local("v", code)))
		expect(t, string(code), shown(t, sections, body, false), "v: "+want)
	}
}

func TestPlacesThatDoNotHold(t *testing.T) {
	later := local("v", hex("91 00"))
	later.attrs[dwarf.AttrDeclLine] = 6
	for _, c := range []struct {
		variable *node
		offset   uint32
		inCall   bool
		want     string
	}{
		{local("v", hex("91 00")), 0, false, variable.InProlog},
		{local("v", hex("91 00")), 7, false, variable.InProlog},
		{local("v", hex("91 00")), 8, false, "at 0x9000"},
		{local("v", hex("77 00")), epilog, false, variable.InEpilog},
		{local("v", hex("a1 00")), 0, false, "at 0x71000"},
		{local("v", hex("52")), body, true, "it needs rcx, which a call does not preserve"},
		{local("v", hex("53")), body, true, "rbx"},
		{local("v", hex("74 00 31 26 9f")), body, false, uncertainBits},
		{later, body, false, notSetYet},
	} {
		sections := sectionsOf(5, "clang", nil, function(c.variable))
		expect(t, fmt.Sprint(c.variable.attrs, c.offset), shown(t, sections, c.offset, c.inCall), "v: "+c.want)
	}
}

func TestScalarOnItsOwnLineNeedsAStore(t *testing.T) {
	integer := entry(dwarf.TagBaseType, attrs{dwarf.AttrByteSize: 4, dwarf.AttrEncoding: 5})
	for line, want := range map[int]bool{4: false, 5: true} {
		v := local("v", hex("91 7c"))
		v.attrs[dwarf.AttrType], v.attrs[dwarf.AttrDeclLine] = integer, line
		data := dataOf(sectionsOf(5, "GNU C", nil, integer, function(v)))
		got := synth.Must(data.VariablesAt(variable.Point{RVA: synth.CodeAt + body}))[0][0]
		if got.NeedsStore != want || got.Place.Kind != variable.AtCFA || got.Place.Offset != -4 {
			t.Errorf("declared on line %d: %+v", line, got)
		}
	}
}

// Each list has RCX before 0x10, then RBX before 0x18, and then nothing.
func TestLocationLists(t *testing.T) {
	old := synth.Bytes(uint64(0), uint64(body), synth.Hex("01 00 52"),
		int64(-1), start+body, uint64(0), uint64(8), synth.Hex("01 00 53"), [16]byte{})
	gcc := synth.Bytes(synth.Hex("09 00 01  04 00 10 01 52  04 10 10 01 50  08"), start+body, synth.Hex("08 01 53 00"))
	clang := synth.Bytes(4, synth.Hex("03 00 10 01 52  01 01  04 00 08 01 53  00"))
	for name, sections := range map[string]map[string][]byte{
		"version 4": sectionsOf(4, "GNU C", old, function(local("v", list(0)))),
		"GCC":       sectionsOf(5, "GNU C", gcc, function(local("v", list(0)))),
		"clang":     sectionsOf(5, "clang", clang, function(local("v", listIndex(0)))),
	} {
		for offset, want := range map[uint32]string{0: "rcx", 0xf: "rcx", 0x10: "rbx", 0x18: variable.OptimizedOut} {
			expect(t, fmt.Sprint(name, offset), shown(t, sections, offset, false), "v: "+want)
		}
	}
	got := shown(t, sectionsOf(5, "GNU C", gcc[:6], function(local("v", list(0)))), body, false)
	if !strings.Contains(got, "the list at 0x0 in .debug_loclists") {
		t.Errorf("a list that is cut off gives %q", got)
	}
}

func TestStaticsOfOptimizedCodeHoldOnlyAtCalls(t *testing.T) {
	sections := sectionsOf(5, "GNU C", []byte{0}, function(local("calls", hex("a1 00")), local("v", list(0))))
	expect(t, "caller", shown(t, sections, body, true), "calls: at 0x71000; v: optimized out")
	expect(t, "interrupted", shown(t, sections, body, false), "calls: "+storePending+"; v: optimized out")
}

func nested() map[string][]byte {
	first := entry(dwarf.TagFormalParameter, attrs{dwarf.AttrName: "first"})
	second := entry(dwarf.TagFormalParameter, attrs{dwarf.AttrName: "second"})
	gone := entry(dwarf.TagVariable, attrs{dwarf.AttrName: "gone"})
	original := entry(dwarf.TagSubprogram, attrs{}, first, second, gone, local("static", hex("a1 00")))
	call := entry(dwarf.TagInlinedSubroutine, spanning(body, 0x14, attrs{dwarf.AttrAbstractOrigin: original}),
		entry(dwarf.TagFormalParameter, attrs{dwarf.AttrAbstractOrigin: second, dwarf.AttrConstValue: -3}),
		entry(dwarf.TagFormalParameter, attrs{dwarf.AttrAbstractOrigin: first, dwarf.AttrLocation: hex("53")}))
	return sectionsOf(5, "GNU C", nil, original, function(local("level", hex("91 00")),
		entry(dwarf.TagLexDwarfBlock, spanning(8, body, attrs{}), local("finished", hex("91 04"))),
		entry(dwarf.TagLexDwarfBlock, spanning(body, 0x18, attrs{}), local("level", hex("91 08")), call)))
}

func TestScopes(t *testing.T) {
	for offset, want := range map[uint32]string{
		0x0f: "level: at 0x9000; finished: at 0x9004",
		0x10: "first: rbx; second: -3; gone: optimized out; static: at 0x71000 | level: at 0x9008",
		0x18: "level: at 0x9000",
	} {
		expect(t, fmt.Sprint(offset), shown(t, nested(), offset, false), want)
	}
}

func typed() map[string][]byte {
	of := func(tag dwarf.Tag, target *node, children ...*node) *node {
		return entry(tag, attrs{dwarf.AttrType: target}, children...)
	}
	member := func(name string, typ *node, a attrs) *node {
		a[dwarf.AttrName], a[dwarf.AttrType] = name, typ
		return entry(dwarf.TagMember, a)
	}
	integer := entry(dwarf.TagBaseType, attrs{dwarf.AttrName: "int", dwarf.AttrByteSize: 4, dwarf.AttrEncoding: 5})
	order := entry(dwarf.TagStructType, attrs{dwarf.AttrName: "Order", dwarf.AttrByteSize: 48})
	fixed := of(dwarf.TagConstType, order)
	next := of(dwarf.TagPointerType, fixed)
	grid := of(dwarf.TagArrayType, integer, entry(dwarf.TagSubrangeType, attrs{dwarf.AttrUpperBound: 1}),
		entry(dwarf.TagSubrangeType, attrs{dwarf.AttrCount: 3}))
	signature := of(dwarf.TagSubroutineType, integer, of(dwarf.TagFormalParameter, next))
	callback := of(dwarf.TagPointerType, signature)
	endless := entry(dwarf.TagTypedef, attrs{dwarf.AttrName: "endless"})
	endless.attrs[dwarf.AttrType] = endless
	order.children = []*node{
		member("next", next, attrs{}),
		member("grid", grid, attrs{dwarf.AttrDataMemberLoc: hex("23 08")}),
		member("old", integer, attrs{dwarf.AttrDataMemberLoc: 32, dwarf.AttrBitSize: 5, dwarf.AttrBitOffset: 24}),
		member("new", integer, attrs{dwarf.AttrBitSize: 2, dwarf.AttrDataBitOffset: 265}),
		member("virtual", integer, attrs{dwarf.AttrDataMemberLoc: hex("12 06 48 1c 06 22")}),
		member("call", callback, attrs{dwarf.AttrDataMemberLoc: 40}),
		member("bad", endless, attrs{}),
	}
	v := local("v", hex("91 00"))
	v.attrs[dwarf.AttrType] = order
	return sectionsOf(5, "GNU C++", nil, integer, entry(dwarf.TagNamespace, attrs{dwarf.AttrName: "shop"}, order),
		fixed, next, grid, signature, callback, endless, function(v))
}

func TestTypes(t *testing.T) {
	lists := synth.Must(dataOf(typed()).VariablesAt(variable.Point{RVA: synth.CodeAt + body}))
	members := lists[0][0].Type.Fields()
	var got []string
	for _, m := range members {
		got = append(got, fmt.Sprintf("%s: %s, %d bytes at %d, %d bits from %d",
			m.Name, m.Type.Name, m.Type.Size, m.Offset, m.BitSize, m.BitOffset))
	}
	want := []string{
		"next: const shop::Order *, 8 bytes at 0, 0 bits from 0",
		"grid: int[2][3], 24 bytes at 8, 0 bits from 0",
		"old: int, 4 bytes at 32, 5 bits from 3",
		"new: int, 4 bytes at 33, 2 bits from 1",
		"call: int (*)(const shop::Order *), 8 bytes at 40, 0 bits from 0",
		"bad: endless, 0 bytes at 0, 0 bits from 0",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatal(diff)
	}
	expect(t, "target", members[0].Type.Target().Tag, "shop::Order")
	expect(t, "row", members[1].Type.Target().Name, "int[3]")
}
