package minidump_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
)

const crashpadInfo = 0x43500001

func TestAnnotations(t *testing.T) {
	d := synth.NewDump()
	d.AddThread(1, 0, 0)
	d.AddModule(`C:\lib.dll`, synth.Base, 0, nil)
	text := func(s string) uint32 { return d.Put(len(s), s)[1] }
	process := d.Put(2, text("channel"), text("nightly"), text("broken"), 1<<30)
	list, simple := d.Put(1, text("note")), d.Put(1, text("channel"), text("beta"))
	objects := d.Put(2, text("file"), 1, text("Ü.txt"), text("own"), 0x8001, text("abc"))
	d.SetStream(crashpadInfo, 1, [32]byte{}, process, d.Put(1, 0, d.Put(1, list, simple, objects)))
	dump := synth.Must(minidump.Parse(d.File()))
	want := map[string]string{
		"channel": "nightly", "lib.dll/channel": "beta", "lib.dll[0]": "note",
		"file": "Ü.txt", "own": "(3 bytes of type 0x8001)",
	}
	if !maps.Equal(dump.Annotations, want) || len(dump.Warnings) != 1 {
		t.Errorf("%q, with the warnings %v", dump.Annotations, dump.Warnings)
	}
}

func TestModulesThatShareAnnotationsAreBounded(t *testing.T) {
	const count = 2000
	d := synth.NewDump()
	d.AddThread(1, 0, 0)
	empty := d.Put(0)[1]
	info := d.Put(1, d.Put(count, slices.Repeat([]uint32{empty}, count)), [16]byte{})
	links := make([][3]uint32, count)
	for i := range links {
		links[i] = [3]uint32{uint32(i), info[0], info[1]}
	}
	d.SetStream(crashpadInfo, 1, [40]byte{}, d.Put(count, links))
	dump := synth.Must(minidump.Parse(d.File()))
	if len(dump.Annotations) > 10_000 || !strings.Contains(fmt.Sprint(dump.Warnings), "only the first 10000") {
		t.Errorf("%d annotations, with the warnings %v", len(dump.Annotations), dump.Warnings)
	}
}

func TestExtendedThreadsAndBreakpadStreams(t *testing.T) {
	d := synth.NewDump()
	for id := 1; id <= 2; id++ {
		d.Append(8, id, [20]byte{}, uint64(synth.StackAt), d.Put("stack"), d.Context(0x77, synth.StackAt, 0), [16]byte{})
	}
	d.SetStream(0x47670001, 3, 1, 2)
	d.SetStream(0x47670002, [768]byte{}, 0, 2)
	dump := synth.Must(minidump.Parse(d.File()))
	got := dump.Assertion
	for _, thread := range dump.Threads {
		got += fmt.Sprintf(", %d %s %x %t", thread.ID, thread.Stack, thread.Context.RIP, thread.Requested)
	}
	if got != "pure virtual function call, 1 stack 77 false, 2 stack 77 true" {
		t.Error(got)
	}
}

func TestLostException(t *testing.T) {
	for size, want := range map[int]string{0: "true false", 4: "true true", 100: "true true", 168: "false false"} {
		d := synth.NewDump()
		d.AddThread(7, 0, 0)
		d.SetStream(synth.ExceptionInfo, synth.Bytes(7, [164]byte{})[:size])
		dump := synth.Must(minidump.Parse(d.File()))
		if got := fmt.Sprint(dump.ExceptionLost, dump.Threads[0].Requested); got != want {
			t.Errorf("%d bytes: %s", size, got)
		}
	}
}
