package golang_test

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/golang"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

const go118, go120 = 0xfffffff0, 0xfffffff1

// program returns the data of a program whose main.f has 12 bytes, and 4 of padding.
// At 4, on a.go:11, it inlines main.g, which at 6, on b.go:20, inlines main.h. Site is where that call is made.
func program(magic uint32, base uint64, site int) []byte {
	const names, files = "main.f\x00main.g\x00main.h\x00\x00\x00\x00", "a.go\x00b.go\x00\x00\x00"
	const fileRuns, lineRuns, inlineRuns = 1, 8, 19
	runs := synth.Hex("00 | 02 04 02 04 01 04 00 | 16 04 14 02 14 02 25 04 00 00 00 | 00 04 02 02 02 02 03 04 00")
	startLine, counters := []byte{}, []byte{}
	calls := synth.Bytes([12]byte{}, 7, 8, [12]byte{}, 14, site)
	if magic == go120 {
		startLine, counters = make([]byte, 4), make([]byte, 16)
		calls = synth.Bytes(0, 7, 8, 0, 0, 14, site, 0)
	}
	functions := synth.Bytes(0, 12, 16,
		0, 0, [12]byte{}, fileRuns, lineRuns, 3, 0, startLine, [4]byte{3: 4}, 0, 0, inlineRuns, [4]uint32{})
	const moduleSize, headerSize = 41 * 8, 72
	header := synth.Bytes(magic, [4]byte{0, 0, 1, 8}, [3]uint64{1, 2})
	var body []byte
	for _, part := range [][]byte{[]byte(names), synth.Bytes(0, 5), []byte(files), runs, functions} {
		header, body = synth.Bytes(header, uint64(headerSize+len(body))), append(body, part...)
	}
	at := base + synth.DataAt + moduleSize
	words := [38]uint64{0: at, 1: at + headerSize, 4: at + headerSize + uint64(len(names)), 22: base + synth.CodeAt}
	module := synth.Bytes(words, counters, at+headerSize+uint64(len(body)))
	return synth.Bytes(module, make([]byte, moduleSize-len(module)), header, body, calls)
}

func tableOf(data []byte) *golang.Table {
	image := synth.Image{Code: make([]byte, 64), Data: data}
	return golang.New(synth.Must(pecoff.Parse(image.File())))
}

func framesAt(table *golang.Table, offset uint32) string {
	f, err := table.FunctionAt(synth.CodeAt + offset)
	if f == nil {
		return fmt.Sprint(err)
	}
	return fmt.Sprint(f.Frames(synth.CodeAt+offset), err)
}

func TestFrames(t *testing.T) {
	for _, magic := range []uint32{go118, go120} {
		for _, base := range []uint64{synth.Base, 0x7ff6_1234_0000} {
			table := tableOf(program(magic, base, 4))
			for offset, want := range map[uint32]string{
				0:  "[{main.f {a.go 10}}] <nil>",
				5:  "[{main.g {b.go 20}} {main.f {a.go 11}}] <nil>",
				6:  "[{main.h {b.go 30}} {main.g {b.go 20}} {main.f {a.go 11}}] <nil>",
				11: "[{main.f {a.go 11}}] <nil>",
				12: "<nil>",
				16: "<nil>",
			} {
				if got := framesAt(table, offset); got != want {
					t.Errorf("%x at %x+%d: got %s, want %s", magic, base, offset, got, want)
				}
			}
		}
	}
}

func TestDamage(t *testing.T) {
	const nameAlone = "[{main.f { 0}}] the Go line table: the function at 0x1000: "
	for want, data := range map[string][]byte{
		nameAlone + "its calls are inlined more than": program(go120, synth.Base, 6), // within itself
		nameAlone + "its inlined call 1 is made at":   program(go120, synth.Base, 99),
		"no module data":                    program(go120, synth.Base+8, 4),
		"there is none of Go 1.18 or later": program(0xfffffffa, synth.Base, 4),
		"lie beyond their section":          program(go120, synth.Base, 4)[:420],
	} {
		if got := framesAt(tableOf(data), 6); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzLineTable(f *testing.F) {
	f.Add(program(go118, synth.Base, 4))
	f.Add(program(go120, synth.Base, 4))
	f.Fuzz(func(t *testing.T, data []byte) {
		table := tableOf(data[:min(len(data), synth.TableAt-synth.DataAt)])
		contents := breakpad.Contents{Rules: slices.Values([]rule.Run(nil))}
		for function, err := range table.Functions() {
			if err != nil || function.Begin == function.End {
				continue
			}
			contents.Functions = append(contents.Functions, function)
			if got := framesAt(table, function.End-1-synth.CodeAt); !strings.Contains(got, function.Name) {
				t.Errorf("%q is listed, and its last byte has %s", function.Name, got)
			}
		}
		breakpad.Write(bufio.NewWriter(io.Discard), &contents)
	})
}
