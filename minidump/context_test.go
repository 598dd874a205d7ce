package minidump_test

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
)

func TestEachOfManyThreadsGetsItsOwnContext(t *testing.T) {
	const count, damaged = 2001, 1500
	d := synth.NewDump()
	for id := range count {
		context := d.Context(uint64(id), synth.StackAt, 0)
		if id == damaged {
			context[0] = 0x80 // its size
		}
		d.Append(synth.ThreadList, id, [20]byte{}, uint64(synth.StackAt), d.Put(uint64(0)), context)
	}
	dump := synth.Must(minidump.Parse(d.File()))
	for i, thread := range dump.Threads {
		if c := thread.Context; (c == nil) != (i == damaged) || (c != nil && c.RIP != uint64(i)) {
			t.Fatalf("thread %d has the context %+v", i, c)
		}
	}
	if len(dump.Threads) != count || len(dump.Warnings) != 1 || !strings.Contains(dump.Warnings[0].Error(), "cut short") {
		t.Errorf("there are %d threads, and the warnings %v", len(dump.Threads), dump.Warnings)
	}
}
