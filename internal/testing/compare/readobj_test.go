package compare

import (
	"bufio"
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

var (
	symbolName = regexp.MustCompile(`^(\w+): .*\((0x[0-9A-F]+)\)$`)
	// The count is implied by the codes, and the rest has no value of its own.
	notCompared = regexp.MustCompile(`^(UnwindCodeCount|ExceptionHandler \(|TerminateHandler \(|ChainInfo \(|` +
		`File:|Format:|Arch:|AddressSize:|[\]}]?$|\w+ [\[{]$|0x00: EPILOG padding)`)
)

func TestRecordsAgreeWithReadobj(t *testing.T) {
	eachImage(t, []string{"*"}, func(t *testing.T, file *inspect.File) {
		var want []string
		for _, entry := range file.Functions() {
			want = appendAsReadobj(want, file, entry)
		}
		for line := range lines(t, tool(t, "llvm-readobj-22", "--unwind", file.Path)) {
			if notCompared.MatchString(line) {
				continue
			}
			line = symbolName.ReplaceAllString(line, "$1: $2")
			if len(want) == 0 || !strings.EqualFold(line, want[0]) {
				t.Fatalf("llvm-readobj has %q where we have %q", line, want[:min(len(want), 1)])
			}
			want = want[1:]
		}
		if len(want) > 0 {
			t.Errorf("llvm-readobj lacks %d lines", len(want))
		}
		t.Logf("%d records agree", len(file.Functions()))
	})
}

func appendAsReadobj(out []string, file *inspect.File, entry xdata.Function) []string {
	add := func(format string, args ...any) { out = append(out, fmt.Sprintf(format, args...)) }
	base := file.ImageBase()
	addEntry := func(f xdata.Function) {
		add("StartAddress: %#x", base+uint64(f.Begin))
		add("EndAddress: %#x", base+uint64(f.End))
		add("UnwindInfoAddress: %#x", base+uint64(f.UnwindInfo))
	}
	var info xdata.Info
	synth.Must(info.Decode(file.Bytes(entry.UnwindInfo)))
	addEntry(entry)
	add("Version: %d", info.Version)
	add("Flags [ (%#x)", uint8(info.Flags))
	add("PrologSize: %d", info.PrologSize)
	if info.FrameReg == xdata.RAX {
		out = append(out, "FrameRegister: -", "FrameOffset: -")
	} else {
		add("FrameRegister: %#x", uint8(info.FrameReg))
		add("FrameOffset: %#x", info.FrameOffset/16)
	}
	for i, e := range info.Epilogs {
		atEnd := i == 0 && -e.Offset == int32(e.Size) && info.Layout.EpilogSlots == nil
		if i == 0 {
			add("0x%02x: EPILOG atend=%s, length=%#x", e.Size, map[bool]string{true: "yes", false: "no"}[atEnd], e.Size)
		}
		if !atEnd {
			add("0x%02x: EPILOG offset=%#x", uint8(-e.Offset), -e.Offset)
		}
	}
	for _, op := range info.Ops {
		operands := fmt.Sprintf("reg=%s, offset=%#x", op.Reg, op.Value)
		switch op.Kind {
		case xdata.PushReg:
			operands = "reg=" + op.Reg.String()
		case xdata.AllocSmall, xdata.AllocLarge, xdata.AllocHuge:
			operands = fmt.Sprint("size=", op.Value)
		case xdata.MachineFrame:
			operands = "errcode=" + [...]string{"no", "yes"}[op.Value]
		}
		add("0x%02x: %s %s", op.Offset, op.Kind.Name(info.Version), operands)
	}
	if info.HasHandler() {
		add("Handler: %#x", base+uint64(info.Handler))
	} else if info.IsChained() {
		addEntry(info.Chained)
	}
	return out
}

func TestRecordsRoundTripThroughJSON(t *testing.T) {
	eachImage(t, []string{"*"}, func(t *testing.T, file *inspect.File) {
		var content bytes.Buffer
		var stored [][]byte
		out := bufio.NewWriter(&content)
		w := text.NewJSON(out, false)
		w.Object("", func() {
			text.Objects(w, "functions", file.Functions(), func(entry *xdata.Function) {
				var r table.Record
				if err := r.Read(file, *entry); err != nil {
					t.Fatal(err)
				}
				stored = append(stored, file.Bytes(entry.UnwindInfo)[:r.Size])
				inspect.WriteRecord(w, &r.Info, func() {})
			})
		})
		_ = out.Flush()
		for info, err := range inspect.ReadRecords(bytes.NewReader(content.Bytes())) {
			if got := synth.Must(synth.Must(info, err).Append(nil)); !bytes.Equal(got, stored[0]) {
				t.Fatalf("% x became % x", stored[0], got)
			}
			stored = stored[1:]
		}
		if len(stored) > 0 {
			t.Errorf("%d records were lost", len(stored))
		}
	})
}
