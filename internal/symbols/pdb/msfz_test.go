package pdb

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// sampleMSFZ returns the sample as MSFZ, with more bytes at the end of its information stream.
// Each stream starts with a plain fragment, and its rest spans small chunks. The table of those comes last.
func sampleMSFZ(features string) []byte {
	const headerSize, chunkSize, plainSize = 80, 100, 5
	encoder := synth.Must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1)))
	var body, joined, directory, table []byte
	streams := synth.Must(parse(sample(512).File())).msf.streams
	for i, s := range streams {
		data := synth.Must(s.copy(0, s.size))
		if i == infoStream {
			data = append(data, features...)
		}
		if len(data) > plainSize {
			directory = synth.Bytes(directory, plainSize, headerSize+len(body), 0,
				len(data)-plainSize, len(joined)%chunkSize, uint32(1<<31|len(joined)/chunkSize))
			body, joined = append(body, data[:plainSize]...), append(joined, data[plainSize:]...)
		}
		directory = synth.Bytes(directory, 0)
	}
	for chunk := range slices.Chunk(joined, chunkSize) {
		packed := encoder.EncodeAll(chunk, nil)
		table, body = synth.Bytes(table, headerSize+len(body), 0, 1, len(packed), len(chunk)), append(body, packed...)
	}
	packed, at := encoder.EncodeAll(directory, nil), headerSize+len(body)
	return synth.Bytes(file.CompressedPDB, 0, 0, at, 0, at+len(packed), 0, len(streams),
		1, len(packed), len(directory), len(table)/20, len(table), body, packed, table)
}

func TestMSFZ(t *testing.T) {
	expect(t, sampleMSFZ(""), map[uint32]string{
		0x1014: "[{inlined {a.c 10}} {outer {a.c 2}}]",
		0x1100: "[{outer {a.c 5}}]",
	})
	z := synth.Must(parse(sampleMSFZ(""))).msf.streams[infoStream].fragments[1]
	source, _, _ := z.Outer()
	if z := source.(*msfz); len(z.kept) > len(z.chunks)/2 {
		t.Errorf("opening unpacked %d of %d chunks", len(z.kept), len(z.chunks))
	}
}

func TestMSFZRefusals(t *testing.T) {
	sound := sampleMSFZ("")
	with := func(at, value int) []byte { return synth.Bytes(sound[:at], value, sound[at+4:]) }
	firstChunk := int(le.Uint32(sound[48:]))
	for want, data := range map[string][]byte{
		"version 1":                    with(32, 1),
		"cut short":                    sound[:len(sound)-1],
		"unknown compression method 9": with(firstChunk+8, 9),
		"over the limit of 268435456":  with(firstChunk+16, 1<<30),
		"times its size":               with(firstChunk+16, 1<<27),
		"expected 101":                 with(firstChunk+16, 101),
		"the file does not have":       with(72, 1),
	} {
		if _, err := parse(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}

func TestFastLink(t *testing.T) {
	for features, want := range map[string]bool{"": false, "NOTM": false, "NOTMMINI": true} {
		if got := synth.Must(parse(sampleMSFZ(features))).FastLink; got != want {
			t.Errorf("%q: %t", features, got)
		}
	}
}

func FuzzMSFZ(f *testing.F) {
	f.Add(sampleMSFZ(""))
	f.Fuzz(func(_ *testing.T, data []byte) {
		opened, err := parse(data)
		if err != nil {
			return
		}
		var out bytes.Buffer
		for function, err := range opened.Functions() {
			if err == nil {
				fmt.Fprintln(&out, function.Frames(function.Begin))
			}
		}
	})
}
