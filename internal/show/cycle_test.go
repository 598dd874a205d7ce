package show

import "testing"

func TestFindCycle(t *testing.T) {
	for frames, want := range map[string]Cycle{
		"":              {},
		"abcdef":        {},
		"xababm":        {},
		"aaa":           {Start: 0, Length: 1, Repeats: 3},
		"xaaaaaaaam":    {Start: 1, Length: 1, Repeats: 8},
		"xyabababam":    {Start: 2, Length: 2, Repeats: 3},
		"xxxabcabcabcm": {Start: 3, Length: 3, Repeats: 3},
		"aaabaaabaaabm": {Start: 0, Length: 4, Repeats: 3},
	} {
		got, found := FindCycle([]byte(frames), func(b *byte) byte { return *b })
		if got != want || found != (want.Length > 0) {
			t.Errorf("%q: got %+v, %v, want %+v", frames, got, found, want)
		}
	}
}
