package text

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Plain returns s with control characters, line separators, direction
// overrides and invalid UTF-8 written as escapes.
func Plain(s string) string {
	if isPrintableASCII(s) || !strings.ContainsFunc(s, NeedsEscape) {
		return s
	}
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case !NeedsEscape(r), r == utf8.RuneError && size > 1:
			out.WriteString(s[:size])
		case size == 1:
			fmt.Fprintf(&out, `\x%02x`, s[0])
		default:
			fmt.Fprintf(&out, `\u%04x`, r)
		}
		s = s[size:]
	}
	return out.String()
}

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i]-' ' > '~'-' ' { // a control character wraps around
			return false
		}
	}
	return true
}

// NeedsEscape reports whether a character could act on a terminal, or stands for invalid UTF-8.
func NeedsEscape(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f
	}
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}
