package jit_test

import (
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/jit"
	"github.com/unwind64/unwind64/verify"
)

// latePush has a loop whose jump back leaves the piece that its push begins.
const latePush = "53 4883ec20 ffd1 | 85c0 740a 56 57 31f6 5f 5e ffc8 ebf2 | 4883c420 5b c3"

func TestDerivedRecordsVerify(t *testing.T) {
	for name, c := range map[string]struct {
		code        string
		starts      []uint32
		leastPieces int
	}{
		"calls outside": {"4883ec28 e800f0ffff e800100000 4883c428 c3", nil, 1},
		"inner routine": {"4883ec28 e805000000 4883c428 c3 | 53 31db 5b c3", nil, 2},
		"two starts":    {"53 31db 5b c3 | 56 31f6 5e c3", []uint32{0, 5}, 2},
		"aligned":       {"55 4889e5 4883e4e0 4883ec20 ffd1 4889ec 5d c3", nil, 1},
		"late push":     {latePush, nil, 2},
		"leaf":          {"31c0 c3", nil, 0},
	} {
		t.Run(name, func(t *testing.T) {
			const offset = 0x40
			code, region := synth.Hex(c.code), make([]byte, 0x400)
			copy(region[offset:], code)
			table := synth.Must(jit.NewTable(region, 0x200))
			entries := synth.Must(table.AddPieces(offset, synth.Must(jit.Derive(code, c.starts...))))
			if len(entries) < c.leastPieces || (c.leastPieces < 2 && len(entries) != c.leastPieces) {
				t.Errorf("got the entries %v, want %d", entries, c.leastPieces)
			}
			for _, finding := range synth.Must(verify.Check(table, verify.Options{})).Findings {
				if finding.Severity == verify.Error {
					t.Errorf("%+v", finding)
				}
			}
		})
	}
}

func TestDeriveRefuses(t *testing.T) {
	for code, want := range map[string]string{
		"":                   "no function can start",
		"53 c3":              "at 0x1",
		"53 48":              "at 0x1",
		"53 ffe1 31db 5b c3": "at 0x1",
	} {
		if _, err := jit.Derive(synth.Hex(code)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", code, err, want)
		}
	}
}

func TestAddPiecesAddsAllOrNone(t *testing.T) {
	code := synth.Hex(latePush)
	table := synth.Must(jit.NewTable(make([]byte, 0x400), uint32(len(code)-1)))
	if _, err := table.AddPieces(0, synth.Must(jit.Derive(code))); err == nil || len(table.Functions()) > 0 {
		t.Errorf("got %v and the entries %v", err, table.Functions())
	}
}
