package report

import "github.com/unwind64/unwind64/internal/base/text"

// foldedNote says that a frame's name is one of several. Names are long, so it gives only one more.
func foldedNote(others []string) string {
	switch len(others) {
	case 0:
		return "[folded with other functions]"
	case 1:
		return "[folded with " + text.Plain(others[0]) + "]"
	}
	return "[folded with " + text.Plain(others[0]) + " and others]"
}
