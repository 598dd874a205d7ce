package text

import "testing"

func TestPlain(t *testing.T) {
	for in, want := range map[string]string{
		`C:\größe\日本.dll`:    `C:\größe\日本.dll`,
		"a\x1b[2J\r\nb\x7f":  `a\x1b[2J\x0d\x0ab\x7f`,
		"\u009b\u2028\u202e": `\u009b\u2028\u202e`,
		"bad\xff \ufffd":     "bad\\xff \ufffd",
	} {
		if got := Plain(in); got != want {
			t.Errorf("Text(%q) = %q, want %q", in, got, want)
		}
	}
}
