package crash_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestSourceLines(t *testing.T) {
	original := string(synth.Read(t, "examples/crash.c"))
	for _, c := range []struct{ text, line, warning string }{
		{original, "add_to_total(order, price);", ""},
		{"\n" + original, "struct order *order = current_order;", "its checksum is not"},
		{"one line", "", "has 1 line, and a frame is at line 35"},
	} {
		folder := t.TempDir()
		synth.Write(t, folder, "crash.c", []byte(c.text))
		p := synth.Must(crash.NewProcessor(crash.Options{SourcePaths: []string{folder}}))
		r := synth.Must(p.ProcessFile(t.Context(), synth.Path("examples/crash.dmp")))
		synth.Must(0, p.Close())
		top, current := r.Threads[0].Frames[0], ""
		for _, line := range top.Source {
			if line.Current {
				current += strings.TrimSpace(line.Text)
			}
		}
		warnings := strings.Join(r.Warnings, "\n")
		if current != c.line || !strings.Contains(warnings, c.warning) || (warnings == "") != (c.warning == "") {
			t.Errorf("at %q, want %q; warnings: %s", current, c.line, warnings)
		}
		if c.line != "" && (top.SourceDiffers != (c.warning != "") || len(top.InlineSource[0]) != 5) {
			t.Errorf("%+v", top)
		}
	}
}

func TestDumpFieldsInJSON(t *testing.T) {
	const gone = uint64(0x9000_0000)
	d := synth.NewDump()
	d.AddThread(1, 0, 0, 0)
	d.AddThread(2, gone+0x10, 0, 0)
	d.SetStream(0x47670001, 2, 0, 2)
	d.SetStream(14, 12, 24, 2, gone, 0x1000, 0, 0, d.Text("old.dll"), gone-1, 0x1000, 0, 0, d.Text("new.dll"))
	pairs := d.Put(2, d.Put(2, "\"\n")[1], d.Put(1, "v")[1], d.Put(0)[1], d.Put(0)[1])
	d.SetStream(0x43500001, 1, [32]byte{}, pairs, 0, 0)
	var got struct {
		Time        string
		Annotations map[string]string
		Thread      struct {
			Index  int `json:"threads_index"`
			Frames []struct {
				Unloaded []struct{ Module string } `json:"unloaded_modules"`
			}
		} `json:"crashing_thread"`
	}
	synth.Must(0, json.Unmarshal(synth.Must(process(t, d, crash.Options{}).MarshalJSON()), &got))
	text := fmt.Sprintf("%s %q %d %v", got.Time, got.Annotations, got.Thread.Index, got.Thread.Frames[0].Unloaded)
	if text != `2023-11-14T22:13:20Z map["":"" "\"\n":"v"] 1 [{new.dll} {old.dll}]` {
		t.Error(text)
	}
}

func TestLostExceptionIsNoHang(t *testing.T) {
	d := dumpAt(synth.Base)
	d.SetStream(synth.ExceptionInfo, 1)
	if got := process(t, d, crash.Options{}).Signature(); !strings.HasPrefix(got, "damaged dump") {
		t.Error(got)
	}
}
