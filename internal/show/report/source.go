package report

import (
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
)

func (t Text) source(lines []crash.SourceLine) {
	for _, line := range lines {
		shown := strings.TrimRight(fmt.Sprintf("%5d | %s", line.Number, text.Plain(expandTabs(line.Text))), " ")
		if line.Current {
			t.Out.WriteString("     > " + shown + "\n")
		} else {
			t.Out.WriteString("       " + t.Colors.Dim(shown) + "\n")
		}
	}
}

func expandTabs(line string) string {
	const tabWidth = 4
	var out []rune
	for _, r := range line {
		if r == '\t' {
			out = append(out, []rune(strings.Repeat(" ", tabWidth-len(out)%tabWidth))...)
		} else {
			out = append(out, r)
		}
	}
	return string(out)
}
