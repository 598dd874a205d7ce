package minidump_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
)

func TestStreams(t *testing.T) {
	d := synth.NewDump()
	d.AddThread(7, 0x1111, 0x2222, 0x33)
	d.AddModule(`C:\Ünï\App.exe`, synth.Base, 0xbeef, []byte("RSDS"))
	d.AddMemory(0x9000, []byte("abc"))
	d.SetException(7, 0xc0000005, d.Context(0x4444, synth.StackAt, 0), 1, 0x20)
	d.Append(24, 7, uint64(d.Text("worker")))
	d.SetStream(14, 12, 24, 1, uint64(0x10000), 0x1000, 0, 0, d.Text("gone.dll"))
	d.SetStream(15, 24, 3, 99, 1_600_000_000, 0, 0)
	d.SetStream(13, 24, 32, 8, 12, 2, 4, 0,
		uint64(0x5010), uint64(0x5020), uint64(0x5000), 1, 4, [8]byte{}, 0x10, 0x20, 0x30, 0,
		uint64(0x6010), uint64(0x6020), uint64(0x6000), 0, 0, [8]byte{})
	dump := synth.Must(minidump.Parse(d.File()))
	thread := dump.Threads[0]
	got := fmt.Sprintf("%v %v %d | %d %s %x %x %x %x | %s %x | %x %x | %s | %x | %s %x",
		dump.Warnings, dump.System, dump.Process.ID,
		thread.ID, thread.Name, thread.Context.RIP, thread.Context.GPR[5], thread.Context.XMM[6], thread.Stack[0],
		dump.Modules[0].Name(), dump.Modules[0].TimeStamp, dump.Exception.Parameters, dump.Exception.Context.RIP,
		dump.Unloaded[0].Path, dump.FunctionTables, dump.Bytes(0x9001), dump.Bytes(0x9003))
	const want = "[] {10 0 19045  4 6 1 2} 99 | 7 worker 1111 2222 [6 1] 33 | App.exe beef | [1 20] 4444 | gone.dll | " +
		"[{5010 5020 5000 [{10 20 30}]} {6010 6020 6000 []}] | bc "
	if got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
}

func TestClosedDumpGivesNoMemory(t *testing.T) {
	d := synth.NewDump()
	d.AddThread(7, 0x1111, 0x2222, 0x33)
	d.AddMemory(1<<40, make([]byte, 1<<20)) // large enough to be mapped
	dump := synth.Must(minidump.Open(synth.Write(t, t.TempDir(), "large.dmp", d.File())))
	if dump.Bytes(1<<40) == nil {
		t.Fatal("the open dump gives no memory")
	}
	synth.Must(0, dump.Close())
	if dump.Bytes(1<<40) != nil {
		t.Error("the closed dump gives memory that is no longer mapped")
	}
}

func TestFullMemoryPast4GiB(t *testing.T) {
	const dataAt, hole = 0x10000, 1 << 32
	d := synth.NewDump()
	d.Append(synth.ThreadList, 1, [20]byte{}, uint64(synth.StackAt), 8, 0, d.Context(1, synth.StackAt, 0))
	d.SetStream(synth.Memory64List, []uint64{3, dataAt, 1 << 40, hole, synth.StackAt, 4, synth.StackAt + 4, 4})
	path := synth.Write(t, t.TempDir(), "full.dmp", d.File())
	file := synth.Must(os.OpenFile(path, os.O_WRONLY, 0))
	synth.Must(file.WriteAt([]byte("thestack"), dataAt+hole))
	synth.Must(0, file.Close())
	dump := synth.Must(minidump.Open(path))
	defer dump.Close() //nolint:errcheck // only read from
	if got := string(dump.Threads[0].Stack); got != "thestack" {
		t.Errorf("the stack is %q", got)
	}
}

func TestCutDumpKeepsWhatItHolds(t *testing.T) {
	whole := synth.Read(t, "examples/crash.dmp")
	dump := synth.Must(minidump.Parse(whole[:len(whole)/2]))
	warned := strings.Contains(fmt.Sprint(dump.Warnings), "cut short")
	if len(dump.Threads) != 1 || dump.Threads[0].Context == nil || !warned {
		t.Errorf("%d threads, with the warnings %v", len(dump.Threads), dump.Warnings)
	}
}

func TestForeignFiles(t *testing.T) {
	system := func(architecture uint16, platform int) []byte {
		d := synth.NewDump()
		d.SetStream(synth.SystemInfo, architecture, [18]byte{}, platform, 0)
		return d.File()
	}
	for want, data := range map[string][]byte{
		"is a minidump of a 32-bit x86 process": system(0, 2),
		"is a minidump of an ARM64 process":     system(12, 2),
		"is a minidump of a Linux process":      system(9, 0x8201),
		"is a minidump with no threads":         system(9, 2),
		"is a minidump that is cut short":       []byte("MDMP"),
		"is a Windows kernel dump":              []byte("PAGEDU64"),
	} {
		if _, err := minidump.Parse(data); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("error = %v, want %s", err, want)
		}
	}
}
