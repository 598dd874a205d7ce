package report

import (
	"bufio"
	"runtime"
	"strconv"
	"strings"
	"testing"
)

func TestParallelTextKeepsItsOrder(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	item := func(i int) string {
		switch {
		case i/batchSize == 2: // a batch with no text still takes its turn
			return ""
		case i%200 == 0: // and a long one writes before its end
			return strings.Repeat(strconv.Itoa(i), batchBytes)
		}
		return strconv.Itoa(i) + "\n"
	}
	for _, count := range []int{0, 5, 2 * batchSize, 7*batchSize + 1} {
		var got, want strings.Builder
		out := bufio.NewWriter(&got)
		Text{Out: out}.inParallel(count, func(t Text, i int) { t.Out.WriteString(item(i)) })
		for i := range count {
			want.WriteString(item(i))
		}
		if err := out.Flush(); err != nil || got.String() != want.String() {
			t.Errorf("%d items give %d bytes, which are not the %d in order; %v", count, got.Len(), want.Len(), err)
		}
	}
}
