package text

import (
	"bufio"
	"bytes"
	"encoding/json"
	"testing"
)

func TestMatchesEncodingJSON(t *testing.T) {
	const want = `{"text":"a\"\\\u001b\u202eé\ufffd","list":[{"n":-1},{"n":2}],"none":[],"hex":"0x1f"}` + "\n"
	var indented bytes.Buffer
	if err := json.Indent(&indented, []byte(want), "", "  "); err != nil {
		t.Fatal(err)
	}
	for pretty, want := range map[bool]string{false: want, true: indented.String()} {
		var got bytes.Buffer
		out := bufio.NewWriter(&got)
		w := NewJSON(out, pretty)
		w.Object("", func() {
			w.String("text", "a\"\\\x1b\u202eé\xff")
			Objects(w, "list", []int64{-1, 2}, func(n *int64) { w.Int("n", *n) })
			w.Array("none", func() {})
			w.Hex("hex", 31)
		})
		_ = out.Flush()
		if got.String() != want {
			t.Errorf("got %s, want %s", &got, want)
		}
	}
}
