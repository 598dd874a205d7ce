package minidump_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
)

const legacyStack, legacyTEB = 0x8000, 0x9000

// legacyDump has one thread at a fault in app.exe, whose image is in two ranges of memory.
func legacyDump() []byte {
	image := synth.Image{TimeStamp: 0xbeef}
	image.Add("48 83 ec 28 90 48 83 c4 28 c3", "01 04 01 00 04 42 00 00")
	record := image.AddData("RSDS", [16]byte{1}, 1, "app.pdb\x00")
	image.Directories = map[int][2]uint32{6: {image.AddData([12]byte{}, 2, 32, record, 0), 28}}
	region := func(address, size uint64, protection int) []byte {
		return synth.Bytes(address, [16]byte{}, size, 0x1000, protection, [8]byte{})
	}
	const rip = uint64(synth.Base + synth.CodeAt + 4)
	context := synth.Bytes([0x30]byte{}, 0x10000b, [0x64]byte{}, uint64(legacyStack+8), [0x58]byte{}, rip, [0x3d0]byte{})
	parts := [][]byte{ // in the order of their offsets in the header
		context,
		synth.Bytes(uint64(synth.Base), synth.ImageSize, 14, "C:\\\xdc\\app.exe\x00\x00"),
		synth.Bytes([0x80]byte{}, uint64(0), uint64(legacyStack+0x60), image.Mapped()),
		synth.Bytes(region(legacyStack, 0x80, 4), region(legacyTEB, 16, 4),
			region(synth.Base, 0x1000, 2), region(synth.Base+0x1000, synth.ImageSize-0x1000, 0x20)),
		synth.Bytes(1, 99, 7, 0, uint32(0xc0000005), [12]byte{}, rip, 2, 0, [15]uint64{1, 0x20}, 1),
		synth.Bytes(7, [12]byte{}, uint64(legacyTEB), [56]byte{}),
	}
	const headerSize = 96
	header := synth.Bytes("USERDU64", 10, uint16(0), uint16(17134), 0x8664, 1, 1, 4)
	var body []byte
	for _, part := range parts {
		header, body = synth.Bytes(header, uint64(headerSize+len(body))), append(body, part...)
	}
	return synth.Bytes(header, [16]byte{}, body)
}

func TestLegacyDump(t *testing.T) {
	d := synth.Must(minidump.Parse(legacyDump()))
	thread, m, e := d.Threads[0], d.Modules[0], d.Exception
	executable, _ := d.Executable(e.Address)
	got := fmt.Sprintf("%v %d.%d %d | %d %x %x | %s %x %q %x | %x %x %x %v",
		d.Warnings, d.System.Major, d.System.Build, d.Process.ID, thread.ID, thread.StackAddress, len(thread.Stack),
		m.Path, m.TimeStamp, m.CodeView[24:], len(d.Bytes(m.Base)), e.Code, e.Parameters, e.Context.RIP, executable)
	const want = `[] 10.17134 99 | 7 8008 58 | C:\Ü\app.exe beef "app.pdb\x00" 30000 | c0000005 [1 20] 140001004 true`
	if got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
}

func TestDamagedLegacyDump(t *testing.T) {
	const machineField, moduleCountField, eventField = 16, 24, 64
	for want, damage := range map[string]func([]byte) []byte{
		"cut short in its header":    func(d []byte) []byte { return d[:40] },
		"no thread that can be read": func(d []byte) []byte { return d[:4096] },
		"for machine 0x8665":         func(d []byte) []byte { d[machineField]++; return d },
		"the module list":            func(d []byte) []byte { d[moduleCountField+3] = 0xff; return d },
		"the debug event":            func(d []byte) []byte { d[eventField+7] = 0xff; return d },
	} {
		d, err := minidump.Parse(damage(legacyDump()))
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(d.Warnings)
		}
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzLegacyDump(f *testing.F) {
	whole := legacyDump()
	const headSize, tailSize = 2600, 440 // the lists; the image between them is the same for every input
	f.Add(whole[:headSize], whole[len(whole)-tailSize:])
	processor := synth.Must(crash.NewProcessor(crash.Options{}))
	f.Fuzz(func(t *testing.T, head, tail []byte) {
		report, err := processor.Process(t.Context(), synth.Bytes(head, whole[headSize:len(whole)-tailSize], tail))
		if err != nil {
			return
		}
		if err := report.WriteJSON(io.Discard, false); err != nil {
			t.Error(err)
		}
	})
}
