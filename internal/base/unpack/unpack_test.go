package unpack_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/unpack"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

var (
	small   = []byte("MDMP" + strings.Repeat("0123456789", 900))
	spilled = append([]byte("MDMP"), make([]byte, 2<<20)...)
	log     = []byte("started\n")
)

func compress[W io.WriteCloser](data []byte, open func(io.Writer) W) []byte {
	var out bytes.Buffer
	w := open(&out)
	synth.Must(w.Write(data))
	synth.Must(0, w.Close())
	return out.Bytes()
}

func gz(data []byte) []byte { return compress(data, gzip.NewWriter) }

func zipOf(files ...[]byte) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i, data := range files {
		synth.Must(synth.Must(w.Create(fmt.Sprint("file", i))).Write(data))
	}
	synth.Must(0, w.Close())
	return out.Bytes()
}

func upload(dump []byte, fields ...string) []byte {
	const start = "-----Boundary---\r\nContent-Disposition: form-data; name="
	body := fmt.Appendf(nil, "%s\"upload_file_minidump\"; filename=\"a.dmp\"\r\n\r\n%s\r\n", start, dump)
	for field := range slices.Chunk(fields, 2) {
		body = fmt.Appendf(body, "%s%q\r\n\r\n%s\r\n", start, field[0], field[1])
	}
	return append(body, "-----Boundary-----\r\n"...)
}

func unreal(newer bool, files ...[]byte) []byte {
	number := func(n int) []byte { return binary.LittleEndian.AppendUint32(nil, uint32(n)) }
	name := slices.Concat(number(260), []byte("name"), make([]byte, 256))
	var body []byte
	for i, data := range files {
		body = slices.Concat(body, number(i), name, number(len(data)), data)
	}
	header := slices.Concat(name, name, number(len(body)), number(len(files)))
	if newer {
		return compress(slices.Concat([]byte("CR1"), header, body), zlib.NewWriter)
	}
	return compress(slices.Concat(name, name, number(0), number(0), body, header), zlib.NewWriter)
}

func wrappings(dump []byte) map[string][]byte {
	return map[string][]byte{
		"plain": dump, "gzip": gz(dump), "zip": zipOf(log, gz(log), dump), "cabinet": synth.Cabinet(dump, 1),
		"unreal": unreal(false, log, dump, log), "CR1": unreal(true, log, nil, dump),
		"upload": upload(dump, "prod", "app"), "Crashpad": gz(upload(dump)),
		"four deep": gz(upload(zipOf(synth.Cabinet(dump, 1)))),
	}
}

func TestEveryWrapperGivesTheDump(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	t.Setenv("TMP", temp)
	for _, want := range [][]byte{small, spilled} {
		for name, data := range wrappings(want) {
			fromBytes := synth.Must(unpack.Bytes(t.Context(), data, 0))
			fromStream := synth.Must(unpack.Read(t.Context(), bytes.NewReader(data), 0))
			for _, got := range []*unpack.Dump{fromBytes, fromStream} {
				if !bytes.Equal(got.Data, want) || got.Warnings != nil {
					t.Errorf("%s: %d bytes, want %d; warnings %q", name, len(got.Data), len(want), got.Warnings)
				}
				synth.Must(0, got.Close())
			}
			_, err := unpack.Read(t.Context(), bytes.NewReader(data), int64(len(want)-1))
			if !strings.Contains(fmt.Sprint(err), "more than the limit") {
				t.Errorf("%s over the limit: %v", name, err)
			}
		}
	}
	if left := synth.Must(os.ReadDir(temp)); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestFlaws(t *testing.T) {
	badSum := gz(upload(small))
	badSum[len(badSum)-5]++
	for _, c := range []struct {
		data             []byte
		failure, warning string
	}{
		{gz(log), "the gzip file holds no minidump", ""},
		{zipOf(), "the ZIP archive holds no minidump", ""},
		{unreal(false, log), "holds no minidump", ""},
		{gz(gz(gz(gz(gz(small))))), "limit of 4 levels", ""},
		{badSum, "the gzip file: its checksum is wrong", ""},
		{append(gz(small)[:10], 0xff, 0xff), "the gzip file: its packed data is damaged", ""}, // no block has type 3
		{gz(small)[:12], "cut short before any dump", ""},
		{zipOf(small)[:60], "cut short or damaged", ""},
		{upload(small)[:5000], "", "the multipart body is cut short"},
		{append(gz(small), make([]byte, 20)...), "", "bytes after the end"},
		{zipOf(small, spilled), "", `"file0" was read, and 1 more not`},
		{zipOf([]byte("\x1f\x8b is not gzip at all"), small), "", `not unpacked: "file0"`},
		{upload(small, "a", "1", "a", "2"), "", "second value"},
		{upload(small, "a", strings.Repeat("x", 70_000)), "", "cut at the limit"},
	} {
		got, err := unpack.Bytes(t.Context(), c.data, 0)
		switch {
		case err != nil && c.failure != "" && strings.Contains(err.Error(), c.failure):
		case err != nil || c.failure != "":
			t.Errorf("got error %v, want %q%s", err, c.failure, c.warning)
		case !strings.Contains(fmt.Sprint(got.Warnings), c.warning) || !bytes.HasPrefix(small, got.Data):
			t.Errorf("got %d bytes and %q, want %q", len(got.Data), got.Warnings, c.warning)
		}
	}
}

func TestInterruptEndsABlockedRead(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, w := io.Pipe()
	defer w.Close() //nolint:errcheck // never fails
	go func() {
		_, _ = w.Write(spilled)
		cancel()
	}()
	if _, err := unpack.Read(ctx, r, 0); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func oneThread() []byte {
	d := synth.NewDump()
	d.AddThread(1, 0, 0, 0)
	return d.File()
}

func TestFieldsBecomeAnnotations(t *testing.T) {
	p := synth.Must(crash.NewProcessor(crash.Options{}))
	r := synth.Must(p.Process(t.Context(), gz(upload(oneThread(), "prod", "app", "note", "MDMP\r\nnext"))))
	if got := fmt.Sprintf("%q", r.Annotations); got != `map["note":"MDMP\r\nnext" "prod":"app"]` {
		t.Error(got)
	}
}

func FuzzUnpack(f *testing.F) {
	for _, data := range wrappings(oneThread()) {
		f.Add(data)
		if inflater, err := zlib.NewReader(bytes.NewReader(data)); err == nil {
			f.Add(synth.Must(io.ReadAll(inflater)))
		}
	}
	p := synth.Must(crash.NewProcessor(crash.Options{MaxUnpackedSize: 4 << 20}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := p.Process(t.Context(), data); err == nil {
			synth.Must(r.MarshalJSON())
		}
	})
}
