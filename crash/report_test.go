package crash_test

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// scribble overwrites every string and number that can be reached from a value through exported fields.
func scribble(v reflect.Value) {
	switch {
	case v.Kind() == reflect.Pointer && !v.IsNil():
		scribble(v.Elem())
	case v.Kind() == reflect.Slice:
		for i := range v.Len() {
			scribble(v.Index(i))
		}
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			scribble(field)
		}
	case v.CanSet() && v.Kind() == reflect.String:
		v.SetString("edited")
	case v.CanSet() && v.CanUint():
		v.SetUint(1)
	}
}

func TestEditingAReportChangesNoOther(t *testing.T) {
	// Files that are refused give the searches misses to share.
	folder := t.TempDir()
	synth.Write(t, folder, "ntdll.dll", program().File())
	synth.Write(t, folder, "kernel32.sym", []byte("not symbols"))
	p := synth.Must(crash.NewProcessor(crash.Options{SymbolPaths: []string{folder, synth.Path("examples")}}))
	defer p.Close() //nolint:errcheck // only read from
	dump := synth.Read(t, "examples/crash.dmp")

	first := synth.Must(p.Process(t.Context(), dump))
	want := synth.Must(first.MarshalJSON())
	for _, part := range []string{`"inlines":[{`, "is another build", "kernel32.sym"} {
		if !bytes.Contains(want, []byte(part)) {
			t.Fatalf("the report has no %s to edit", part)
		}
	}
	scribble(reflect.ValueOf(first))
	if got := synth.Must(synth.Must(p.Process(t.Context(), dump)).MarshalJSON()); !bytes.Equal(got, want) {
		t.Errorf("the second report is\n%s\nwant\n%s", got, want)
	}
}
