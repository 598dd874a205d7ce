package jit_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/jit"
)

var plain, withData = synth.Hex("01 00 00 00"), synth.Hex("09 00 00 00 00000000 ee")

func TestLayout(t *testing.T) {
	table := synth.Must(jit.NewTable(make([]byte, 0x200), 0x101))
	synth.Must(table.Add(0x20, 0x30, withData))
	synth.Must(table.Add(0x30, 0x40, plain))
	synth.Must(table.Add(0x50, 0x60, plain))
	earlier := table.Functions()
	synth.Must(table.Add(0, 0x10, withData))
	const three = "{20 30 104} {30 40 110} {50 60 110}]"
	got := fmt.Sprintf("%x %x %x", earlier, table.Functions(), table.Bytes(0x10c)[0])
	if got != "["+three+" [{0 10 104} "+three+" ee" {
		t.Error(got)
	}
}

func TestRefusals(t *testing.T) {
	table := synth.Must(jit.NewTable(make([]byte, 0x108), 0x100))
	synth.Must(table.Add(0x20, 0x30, plain))
	for want, c := range map[string]struct {
		begin, end uint32
		record     []byte
	}{
		"overlaps": {0x10, 0x21, plain}, "not within the code": {0xf0, 0x101, plain},
		"unknown version": {0, 1, make([]byte, 4)}, "used up": {0, 1, withData},
	} {
		_, err := table.Add(c.begin, c.end, c.record)
		if err == nil || !strings.Contains(err.Error(), want) || len(table.Functions()) != 1 {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}
