package audit

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestPackedImageIsUncheckedUnlessIgnored(t *testing.T) {
	const entryPoint, sizeField, rvaField, rawSizeField, flagsField, headerSize = 40, 20, 12, 16, 36, 40
	const writableCode = 0xe0000020
	le := binary.LittleEndian
	var image synth.Image
	image.Add("c3", "01 00 00 00")
	data := image.File()
	header := data[le.Uint32(data[0x3c:]):]
	sections := header[24+le.Uint16(header[sizeField:]):]
	le.PutUint32(header[entryPoint:], le.Uint32(sections[headerSize+rvaField:]))
	le.PutUint32(sections[rawSizeField:], 0)
	le.PutUint32(sections[headerSize+flagsField:], writableCode)
	for _, ignored := range [][]string{nil, {packedImage}} {
		checks := newAudit(t, nil)
		checks.Ignored = ignored
		if err := checks.CheckBytes("upx.dll", data, true); err != nil {
			t.Fatal(err)
		}
		if want := ignored == nil; checks.Incomplete != want || (len(checks.unchecked) == 1) != want {
			t.Errorf("ignoring %v: incomplete is %v, with %q", ignored, checks.Incomplete, checks.unchecked)
		}
	}
}

func TestRegistersAreReportedOnceForAFunction(t *testing.T) {
	const chained = "21 00 00 00"
	var image synth.Image
	image.Add("31 db 90", "01 00 00 00")           // xor ebx, ebx
	image.Add("31 f6 90", chained, image.Table[0]) // xor esi, esi
	image.Add("90 c3", chained, image.Table[0])
	check := func(accepted *Accepted) *Audit {
		checks := newAudit(t, accepted)
		if err := checks.CheckBytes("a.dll", image.File(), true); err != nil {
			t.Fatal(err)
		}
		return checks
	}
	file := check(nil).files[0]
	if len(file.findings) != 1 || file.mismatched != 3 {
		t.Fatalf("got %+v, want one finding and three mismatched entries", file)
	}
	f := file.findings[0]
	if f.Address != synth.CodeAt || !strings.Contains(f.Message, "rbx") || !strings.Contains(f.Message, "rsi") {
		t.Errorf("got %+v, want both registers at the first instruction", f)
	}
	if check(&Accepted{Baseline{f.key: 1}, firstRevision, map[takenKey]bool{}}).HasErrors() {
		t.Error("a baseline of the first revision does not hide the finding")
	}
}
