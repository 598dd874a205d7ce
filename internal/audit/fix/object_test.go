package fix

import (
	"bufio"
	"bytes"
	"debug/pe"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

// sub rsp, 0x28; call rcx; add rsp, 0x28; ret
const callsBack = "\x48\x83\xec\x28\xff\xd1\x48\x83\xc4\x28\xc3"

// bareObject returns an object with code in its last section, a symbol f at its start, and no section symbols.
func bareObject(sections int, code string) []byte {
	codeAt := uint32(20 + 40*sections)
	headers := make([]pe.SectionHeader32, sections)
	headers[sections-1] = pe.SectionHeader32{
		Name: [8]byte{'.', 't', 'e', 'x', 't'}, SizeOfRawData: uint32(len(code)), PointerToRawData: codeAt,
		Characteristics: pe.IMAGE_SCN_CNT_CODE | pe.IMAGE_SCN_MEM_EXECUTE,
	}
	var out []byte
	for _, piece := range []any{
		pe.FileHeader{
			Machine: pe.IMAGE_FILE_MACHINE_AMD64, NumberOfSections: uint16(sections),
			PointerToSymbolTable: codeAt + uint32(len(code)), NumberOfSymbols: 1,
		},
		headers, []byte(code),
		pe.COFFSymbol{Name: [8]byte{'f'}, SectionNumber: int16(sections), StorageClass: 2},
		uint32(4),
	} {
		out = synth.Must(binary.Append(out, binary.LittleEndian, piece))
	}
	return out
}

func mustFix(t *testing.T, data []byte, documentedOnly bool) *Result {
	t.Helper()
	result, err := Bytes("input", data, Options{DocumentedOnly: documentedOnly, Warnf: t.Logf})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func accountOf(r *Result) string {
	var account strings.Builder
	w := bufio.NewWriter(&account)
	r.WriteText(w, false)
	_ = w.Flush() // a Builder does not fail
	return account.String()
}

func TestObjectKeepsAllButItsEntries(t *testing.T) {
	for _, name := range []string{"faults.obj", "msvc.obj"} { // debug/pe reads no big object
		data := synth.Read(t, "testdata/"+name)
		f := synth.Must(pecoff.Parse(data))
		old := f.Functions()[0]
		plan := &repair.Plan{Repairs: []repair.Repair{{
			Remove: []xdata.Function{old},
			Add:    []repair.Entry{{Range: repair.Range{Begin: old.Begin, End: old.End}, Info: xdata.Info{Version: 1}}},
		}}}
		fixed := synth.Must(rewriteObject(data, f, plan))
		before, after := synth.Must(pe.NewFile(bytes.NewReader(data))), synth.Must(pe.NewFile(bytes.NewReader(fixed)))
		for i, s := range before.Sections {
			if holdsEntries(s.Name) {
				continue
			}
			kept := after.Sections[i]
			want, _ := s.Data() // .bss has none
			got, _ := kept.Data()
			if kept.Name != s.Name || !bytes.Equal(got, want) || !slices.Equal(kept.Relocs, s.Relocs) {
				t.Errorf("%s: section %d (%s) has changed", name, i+1, s.Name)
			}
		}
		for i, s := range before.Symbols {
			inTable := s.SectionNumber > 0 && holdsEntries(before.Sections[s.SectionNumber-1].Name)
			if !inTable && *after.Symbols[i] != *s {
				t.Errorf("%s: the symbol %+v has become %+v", name, s, after.Symbols[i])
			}
		}
		if got := len(synth.Must(pecoff.Parse(fixed)).Functions()); got != len(f.Functions()) {
			t.Errorf("%s: has %d entries, want %d", name, got, len(f.Functions()))
		}
	}
}

func TestObjectWithManyRelocations(t *testing.T) {
	for _, entries := range []uint32{0xffff/3 - 1, 0xffff / 3, 0xffff/3 + 1} {
		data := bareObject(1, strings.Repeat("\xc3", int(entries)))
		f := synth.Must(pecoff.Parse(data))
		var r repair.Repair
		for i := range entries {
			begin := f.Sections[0].RVA + i
			code := repair.Range{Begin: begin, End: begin + 1}
			r.Add = append(r.Add, repair.Entry{Range: code, Info: xdata.Info{Version: 1}})
		}
		data = synth.Must(rewriteObject(data, f, &repair.Plan{Repairs: []repair.Repair{r}}))
		f = synth.Must(pecoff.Parse(data))
		// Then the section is read back, and shrinks.
		data = synth.Must(rewriteObject(data, f, &repair.Plan{Repairs: []repair.Repair{{Remove: f.Functions()[:1]}}}))
		got := synth.Must(pecoff.Parse(data)).Functions()
		if len(got) != int(entries)-1 || got[len(got)-1].End != r.Add[entries-1].End {
			t.Errorf("of %d entries, %d are left, and the last is %+v", entries, len(got), got[len(got)-1])
		}
	}
}

func TestObjectBecomesBig(t *testing.T) {
	for sections, wantBig := range map[int]bool{0x7ffd: false, 0x7ffe: true, 0xfefe: true} {
		data := bareObject(sections, callsBack)
		f := synth.Must(pecoff.Parse(data))
		plan, _, _ := Plan(inspect.With(t.Context(), nil, "", f), false)
		fixed := synth.Must(rewriteObject(data, f, plan))
		f = synth.Must(pecoff.Parse(fixed))
		isBig := fixed[0] == 0
		if isBig != wantBig || len(f.Functions()) != 1 || f.Functions()[0].Begin != synth.Must(f.Symbols())[0].RVA {
			t.Errorf("with %d sections: big is %v, and the entries are %v", sections, isBig, f.Functions())
		}
	}
}

func TestAccountOfFormsAndErrors(t *testing.T) {
	// mov r11, rsp; and rsp, -32; sub rsp, 0x40; nop; mov rsp, r11; ret
	realigns := bareObject(1, "\x49\x89\xe3\x48\x83\xe4\xe0\x48\x83\xec\x40\x90\x4c\x89\xdc\xc3")
	r := mustFix(t, realigns, false)
	if r.HasErrors || !strings.Contains(accountOf(r), "used a volatile frame register") {
		t.Errorf("with all forms:\n%s", accountOf(r))
	}
	r = mustFix(t, realigns, true)
	if strings.Contains(accountOf(r), "used ") || !strings.Contains(accountOf(r), "mend:") {
		t.Errorf("with documented forms:\n%s", accountOf(r))
	}
	r = mustFix(t, bareObject(1, "\x31\xdb"+callsBack), false) // xor ebx, ebx
	if !r.HasErrors || !strings.Contains(accountOf(r), "left in f") {
		t.Errorf("with a register that is never saved:\n%s", accountOf(r))
	}
}

func TestHardLinkToInputIsRefused(t *testing.T) {
	input, output := filepath.Join(t.TempDir(), "a.obj"), filepath.Join(t.TempDir(), "b.obj")
	if os.WriteFile(input, bareObject(1, callsBack), 0o600) != nil || os.Link(input, output) != nil {
		t.Skip("skipped, since there are no hard links here")
	}
	if _, err := File(input, output, Options{Warnf: t.Errorf}); err == nil {
		t.Error("the input was written to")
	}
}

func packLibrary(namesAndData ...string) []byte {
	out := []byte("!<arch>\n")
	for member := range slices.Chunk(namesAndData, 2) {
		out = fmt.Appendf(out, "%-48s%-10d`\n%s%s", member[0], len(member[1]), member[1], "\n"[:len(member[1])%2])
	}
	return out
}

func TestLibraryIndexesFollowTheirMembers(t *testing.T) {
	big32 := func(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }
	little32 := func(n int) string { return string(binary.LittleEndian.AppendUint32(nil, uint32(n))) }
	big64 := func(n int) string { return big32(0) + big32(n) }
	little64 := func(n int) string { return little32(n) + little32(0) }
	// Each gives the indexes of a library with one symbol, in the member at an offset.
	for name, indexes := range map[string]func(at int) []string{
		"GNU":    func(at int) []string { return []string{"/", big32(1) + big32(at) + "g\x00"} },
		"GNU 64": func(at int) []string { return []string{"/SYM64/", big64(1) + big64(at) + "g\x00"} },
		"Microsoft": func(at int) []string {
			second := little32(1) + little32(at) + little32(1) + "\x01\x00g\x00"
			return []string{"/", big32(1) + big32(at) + "g\x00", "/", second}
		},
		"BSD": func(at int) []string {
			index := little32(8) + little32(0) + little32(at) + little32(2) + "g\x00"
			return []string{"#1/12", "__.SYMDEF\x00\x00\x00" + index}
		},
		"BSD 64": func(at int) []string {
			return []string{"__.SYMDEF_64", little64(16) + little64(0) + little64(at) + little64(2) + "g\x00"}
		},
	} {
		library := func(object []byte) []byte {
			first := []string{"#1/5", "f.obj" + string(object)}
			at := len(packLibrary(slices.Concat(indexes(0), first)...))
			return packLibrary(slices.Concat(indexes(at), first, []string{"g.o/", "\x7fELF."})...)
		}
		object := bareObject(1, callsBack)
		if diff := cmp.Diff(library(mustFix(t, object, false).Data), mustFix(t, library(object), false).Data); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func FuzzObjectsAndLibraries(f *testing.F) {
	f.Add(synth.Read(f, "testdata/faults.obj"))
	f.Add(bareObject(2, callsBack))
	f.Add(packLibrary("/", "\x00\x00\x00\x01\x00\x00\x00\x4ef\x00", "f.o/", string(bareObject(1, callsBack))))
	f.Fuzz(func(t *testing.T, data []byte) {
		options := Options{Warnf: func(string, ...any) {}}
		input := bytes.Clone(data)
		once, err := Bytes("input", input, options)
		if !bytes.Equal(input, data) {
			t.Fatal("the input has changed")
		}
		if err != nil {
			return
		}
		accountOf(once)
		twice, err := Bytes("copy", once.Data, options)
		if err != nil || !bytes.Equal(twice.Data, once.Data) {
			t.Fatalf("the copy is not settled: %v", err)
		}
	})
}
