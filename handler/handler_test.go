package handler_test

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

// The code of the handlers, as far as it matters for telling them apart.
const (
	cookieCheck  = "41 f6 00 04 41 83 e3 f8 c3" // test byte [r8], 4; and r11d, -8
	scopeHandler = "f6 41 04 66 c3"             // test byte [rcx+4], 0x66
	callFirst    = "e8 f2 fe ff ff"             // the function at the start of the code
)

// decode puts the tables at the start of the data, and a function with the handler's data at 0x1200.
func decode(name, first, code, tableBytes, data string) (handler.Identity, *handler.Data, error) {
	var image synth.Image
	image.AddData(synth.Hex(tableBytes))
	image.Add(first+strings.Repeat("cc", 0x109-len(synth.Hex(first))), "01 00 00 00")
	h := image.Add(code+strings.Repeat("cc", 0xf7-len(synth.Hex(code))), "01 00 00 00")
	entry := image.Add(strings.Repeat("90", 0x200), "19 00 00 00", h.Begin, synth.Hex(data))
	names := map[uint32]string{h.Begin: name}
	d := handler.NewDecoder(synth.Must(pecoff.Parse(image.File())), func(rva uint32) string { return names[rva] })
	decoded, err := d.Decode(entry, h.Begin, entry.UnwindInfo+8)
	return d.Identify(h.Begin), decoded, err
}

const (
	scopeTable = "02000000 10120000 20120000 01000000 30120000 | 10120000 20120000 40120000 00000000"
	scopes     = "[{[{1210 1220}] [{except 1230 0 }]} {[{1210 1220}] [{finally 1240 0 }]}] [] [] false"
	// FuncInfo4, its unwind map at 0x0d, try map at 0x17, IP map at 0x1f, handlers at 0x27 and a type at 0x3f.
	funcInfo4 = "78 0d000100 17000100 1f000100 | 06 08 16 50130000 38 0000 | 02 00 02 04 27000100 | " +
		"06 20 02 7502 04 10 00 |" +
		"04 17 12 3f000100 40 60130000 7502 | 01 80 70130000 00000000 | 00000000000000000000000000000000 2e 48 00"
	cxx4 = "[{[{1210 12b5}] [{catch 1360 0 const int &} {catch 1370 0 ...}]}] " +
		"[{-1 0} {-1 1350} {-1 0}] [{{1210 12ad} 0} {{12ad 12b5} 1}] true"
	// FuncInfo, its unwind map at 0x28 and IP map at 0x30.
	funcInfo3 = "22059319 01000000 28000100 00000000 00000000 02000000 30000100 38000000 00000000 05000000 | " +
		"ffffffff 50130000 | 10120000 00000000 20120000 ffffffff"
	cxx3 = "[] [{-1 1350}] [{{1210 1220} 0}] true"
)

var cases = []struct {
	kind                     handler.Kind
	first, code, table, data string
	want                     string
}{
	{handler.CSpecific, "", scopeHandler, "", scopeTable, scopes},
	{handler.CSpecificNoexcept, scopeHandler, callFirst + scopeHandler, "", scopeTable, scopes},
	{handler.CxxFrame3, "", "c3", funcInfo3, "00000100", cxx3},
	{handler.CxxFrame4, "", "c3", funcInfo4, "00000100", cxx4},
	{handler.GSCheck, cookieCheck, callFirst, "", "c4030000 80000000 40000000", "[] [] [] false &{3c0 80 40}"},
	{handler.GSCheck, "40 f6 c6 04 48 83 e6 f8 c3", callFirst, "", "78000000", "[] [] [] false &{78 0 0}"},
	{handler.GSCheckSEH, cookieCheck, callFirst + scopeHandler, "", scopeTable + "e3000000", scopes + " &{e0 0 0}"},
	{handler.GSCheckEH, cookieCheck, callFirst + scopeHandler, funcInfo3, "00000100 53000000", cxx3 + " &{50 0 0}"},
	{handler.GSCheckEH4, cookieCheck, callFirst + scopeHandler, funcInfo4, "00000100 92000000", cxx4 + " &{90 0 0}"},
	{handler.GXXPersonality, "", "c3", "", "ff ff 01 00", "[] [] [] true"},
	{
		handler.OtherPersonality, "", "c3", "", "ff 9b 15 01 0c 05 05 28 01 44 05 4b 00 5b 06 00 00 01 00 00 00000000",
		"[{[{1205 120a}] [{catch 1228 0 ...}]} {[{1244 1249}] [{cleanup 124b 0 }]}] [] [] false",
	},
}

func sketch(d *handler.Data) string {
	var scopes []string
	for _, s := range d.Scopes {
		var actions []string
		for _, a := range s.Actions {
			actions = append(actions, fmt.Sprintf("{%s %x %x %s}", a.Kind, a.Address, a.Filter, a.Type))
		}
		scopes = append(scopes, fmt.Sprintf("{%x %s}", s.Ranges, actions))
	}
	text := fmt.Sprintf("%s %x %x %v", scopes, d.States, d.StateRanges, d.Noexcept)
	if d.Cookie != nil {
		text += fmt.Sprintf(" %x", d.Cookie)
	}
	return text
}

func TestHandlersWithAndWithoutNames(t *testing.T) {
	for _, c := range cases {
		for name, evidence := range map[string]handler.Evidence{string(c.kind): handler.ByName, "": handler.ByShape} {
			identity, data, err := decode(name, c.first, c.code, c.table, c.data)
			if err != nil || identity.Kind != c.kind || identity.Evidence != evidence {
				t.Errorf("%s: %+v, %v", c.kind, identity, err)
			} else if got := sketch(data); got != c.want {
				t.Errorf("%s:\n got %s\nwant %s", c.kind, got, c.want)
			}
		}
	}
}

func TestBadData(t *testing.T) {
	for want, c := range map[string][2]string{
		"the handler is unknown":      {"", "10120000 20120000"},
		"is not the address of code":  {string(handler.CSpecific), "ffffffff 00000000"},
		"is outside the file's data":  {string(handler.CxxFrame4), "00005000"},
		"the list has no end":         {string(handler.GXXPersonality), "ff ff 01 04 00 01 01 01 00 7f"},
		"3 is not a power of two":     {string(handler.GSCheck), "04000000 00000000 03000000"},
		"its call sites need 9 bytes": {string(handler.GXXPersonality), "ff ff 01 09"},
	} {
		if _, _, err := decode(c[0], "", "c3", "", c[1]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}

func FuzzData(f *testing.F) {
	for i, c := range cases {
		f.Add(uint8(i), synth.Hex(c.table), synth.Hex(c.data))
	}
	f.Fuzz(func(t *testing.T, which uint8, table, data []byte) {
		c := cases[int(which)%len(cases)]
		for _, name := range []string{string(c.kind), ""} {
			tableText := hex.EncodeToString(table[:min(len(table), 0x8000)])
			identity, decoded, err := decode(name, c.first, c.code, tableText, hex.EncodeToString(data))
			if err == nil {
				sketch(decoded)
			} else if identity.Evidence == handler.ByShape {
				t.Errorf("it was taken for %s, but does not decode as that: %v", identity.Kind, err)
			}
		}
	})
}
