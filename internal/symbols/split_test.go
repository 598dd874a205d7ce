package symbols

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

// withSection returns a copy of an image in which a section has another name and contents, and that section's RVA.
func withSection(image []byte, old, name string, contents func(rva uint32) []byte) (changed []byte, rva uint32) {
	sections := synth.Must(pecoff.Parse(image)).Sections
	index := slices.IndexFunc(sections, func(s pecoff.Section) bool { return s.Name == old })
	changed, rva = bytes.Clone(image), sections[index].RVA
	header := changed[int(le.Uint32(image[0x3c:]))+264+40*index:]
	copy(header, synth.Bytes(name, len(contents(rva))))
	copy(changed[le.Uint32(header[20:]):], contents(rva))
	return changed, rva
}

func withBuildID(image []byte, id byte) []byte {
	image, rva := withSection(image, ".debug_aranges", ".buildid", func(rva uint32) []byte {
		return synth.Bytes([12]byte{}, 2, 25, rva+28, 0, "RSDS", [16]byte{3: id}, 1, "\x00")
	})
	copy(image[le.Uint32(image[0x3c:])+184:], synth.Bytes(rva, 28))
	return image
}

func TestSeparateDWARF(t *testing.T) {
	whole := synth.Read(t, "testdata/gcc.dll")
	strip := func(image []byte, name string) []byte {
		link := synth.Bytes("x.dbg\x00\x00\x00", crc32.ChecksumIEEE(whole))
		image, _ = withSection(image, ".debug_info", name, func(uint32) []byte { return link })
		return image
	}
	linked, identified := strip(whole, ".gnu_deb"), strip(withBuildID(whole, 0xab), ".nothing")
	functions, _, _ := NewNames(synth.Must(pecoff.Parse(whole)), nil, nil).List()
	want := functions[0].Frames(functions[0].Begin)
	for _, test := range []struct {
		image   []byte
		path    string
		debug   []byte
		refusal string
	}{
		{linked, "x.dbg", whole, ""},
		{linked, ".debug/x.dbg", whole, ""},
		{linked, "x.dbg", append(bytes.Clone(whole), 0), "its CRC is"},
		{linked, "x.dbg", linked, "has no DWARF"},
		{identified, "gcc.debug", withBuildID(whole, 0xab), ""},
		{identified, ".build-id/ab/" + strings.Repeat("0", 30) + ".debug", withBuildID(whole, 0xab), ""},
		{identified, "gcc.dll.debug", withBuildID(whole, 0xac), "its debug id is AC"},
		{identified, "gcc.debug", whole, "has no debug id"},
	} {
		folder := t.TempDir()
		if err := os.MkdirAll(filepath.Join(folder, filepath.Dir(test.path)), 0o777); err != nil {
			t.Fatal(err)
		}
		synth.Write(t, folder, test.path, test.debug)
		image := synth.Must(pecoff.Parse(test.image))
		search := Search{Store: synth.Must(store.New(store.Config{})), Folder: folder}
		debug := search.Open(t.Context(), ModuleOf("gcc.dll", image), nil)
		location, _ := debug.Names(image).At(functions[0].Begin)
		misses := fmt.Sprint(debug.Result.Misses)
		if slices.Equal(location.Frames, want) != (test.refusal == "") || !strings.Contains(misses, test.refusal) {
			t.Errorf("%s, refusal %q: got %v and %s", test.path, test.refusal, location.Frames, misses)
		}
		if err := debug.Close(); err != nil {
			t.Error(err)
		}
	}
}

func FuzzDebugLink(f *testing.F) {
	const maxSize = 300 // the section has room for it
	whole, folder := synth.Read(f, "testdata/gcc.dll"), f.TempDir()
	synth.Write(f, folder, "x.dbg", whole)
	search := Search{Store: synth.Must(store.New(store.Config{})), Folder: folder}
	f.Add(synth.Bytes("x.dbg\x00\x00\x00", crc32.ChecksumIEEE(whole)))
	f.Fuzz(func(t *testing.T, link []byte) {
		link = link[:min(len(link), maxSize)]
		data, _ := withSection(whole, ".debug_info", ".gnu_deb", func(uint32) []byte { return link })
		image, err := pecoff.Parse(data)
		if err != nil {
			return
		}
		module := ModuleOf("gcc.dll", image)
		debug := search.Open(t.Context(), module, nil)
		debug.Names(image).List()
		if debug.HasDWARF() && module.DWARF.CRC != crc32.ChecksumIEEE(whole) {
			t.Errorf("%q took a file with another CRC", link)
		}
		if err := debug.Close(); err != nil {
			t.Error(err)
		}
	})
}
