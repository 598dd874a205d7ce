package page

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/show/triage"
	"github.com/unwind64/unwind64/unwind"
)

var (
	app    = crash.Module{Name: "app.exe", Base: 0x1000, Version: "1.0"}
	monday = time.Date(2025, 3, 3, 12, 0, 0, 0, time.UTC)
)

// calls returns a frame for each letter. A capital is a guess, and "?" one that nothing supports.
func calls(letters string) []crash.Frame {
	var frames []crash.Frame
	for _, letter := range letters {
		origin := unwind.Origin{Method: unwind.ByScan, Guess: letter < 'a', Unsupported: letter == '?'}
		frames = append(frames, crash.Frame{
			Address: unwind.Address{RIP: app.Base + uint64(letter), Origin: origin}, Module: &app,
			Symbol: &crash.Symbol{Location: crash.Location{Function: "fn_" + string(letter)}},
		})
	}
	return frames
}

func crashed(stacks ...string) *crash.Report {
	r := &crash.Report{Crash: &crash.Crash{Reason: "EXCEPTION_BREAKPOINT"}, Modules: []crash.Module{app}, Time: monday}
	for i, letters := range stacks {
		r.Threads = append(r.Threads, crash.Thread{ID: uint32(100 + i), Frames: calls(letters), Stop: unwind.StopEnd})
	}
	return r
}

func walkPage(t *testing.T, r *crash.Report, options Options) string {
	t.Helper()
	var out strings.Builder
	if err := Walk(&out, r, options); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func triagePage(t *testing.T, reports []*crash.Report, bad ...string) string {
	t.Helper()
	var summary triage.Summary
	for _, r := range reports {
		summary.Add(triage.Outcome{Path: r.Path, Report: r, Signature: r.Signature()})
	}
	for _, problem := range bad {
		summary.Add(triage.Outcome{Path: "bad.dmp", Err: errors.New(problem)})
	}
	var out strings.Builder
	if err := Triage(&out, &summary, summary.Done()); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

var tags = regexp.MustCompile(`<[^>]*>`)

// expectText requires some texts in a page's body, in order.
func expectText(t *testing.T, html string, texts ...string) {
	t.Helper()
	_, body, _ := strings.Cut(html, "<body>")
	rest := tags.ReplaceAllString(body, "")
	for _, want := range texts {
		_, after, found := strings.Cut(rest, want)
		if !found {
			t.Fatalf("no %q in %.2000s", want, rest)
		}
		rest = after
	}
}

func expectCount(t *testing.T, html, part string, want int) {
	t.Helper()
	if got := strings.Count(html, part); got != want {
		t.Errorf("%q is there %d times, want %d", part, got, want)
	}
}

func TestWalkShowsTheReport(t *testing.T) {
	r := crashed("abC", "xy", "z", "xy")
	r.Crash.Diagnosis, r.Crash.Message = &crash.Diagnosis{Text: "order is null"}, "no such order"
	r.Annotations, r.Warnings = map[string]string{"channel": "beta"}, []string{"a stream is cut"}
	frames := r.Threads[0].Frames
	frames[0].Source = []crash.SourceLine{{Number: 7, Text: "return id;", Current: true}}
	frames[0].Locals = &crash.Locals{Function: []crash.Variable{
		{Name: "order", Type: "Order", Members: []crash.Variable{{Name: "id", Value: "42"}}},
		{Name: "n", Unavailable: "optimised away"}, {Name: "size", Value: "3", Parameter: true},
		{Name: "name", Value: `"Ada"`, Text: "Ada", HasText: true}, {Name: "p", Value: "0x10", Text: "Bo", HasText: true},
	}}
	frames[1].TailCalled, frames[2].Damaged = "forward", true
	html := walkPage(t, r, Options{})
	expectText(t, html, "order is null", "no such order", "app.exe 1.0", "3 Mar 2025", "Crashed thread", "app.exe!fn_a",
		"7return id;", "Arguments", "size 3", "Locals", "order", "id 42", "unavailable: optimised away",
		"forward", "fn_b", "overwritten", "fn_C",
		"guess: scan", "3 threads with 2 stacks", "2 threads", "fn_y", "id 101", "id 103", "Thread 2", "channel beta",
		"a stream is cut", "Modules", "app.exe")
	expectCount(t, html, `class="frame guess"`, 1)
	expectCount(t, html, "fn_y", 1)
	expectCount(t, html, "Ada", 1)
	expectCount(t, html, "0x10 &#34;Bo&#34;", 1)
	expectCount(t, walkPage(t, r, Options{Brief: true}), "fn_y", 0)
	expectText(t, walkPage(t, &crash.Report{}, Options{}), "no exception")
	expectText(t, walkPage(t, &crash.Report{ExceptionLost: true}, Options{}), "damaged")
}

func TestThreadsWithValuesAreNotFolded(t *testing.T) {
	r := crashed("a", "x", "x")
	for i, value := range []string{"first", "second"} {
		r.Threads[i+1].Frames[0].Locals = &crash.Locals{Function: []crash.Variable{{Name: "n", Value: value}}}
	}
	expectText(t, walkPage(t, r, Options{}), "Thread 1", "n first", "Thread 2", "n second")
}

func TestFolds(t *testing.T) {
	html := walkPage(t, crashed("a"+strings.Repeat("bc", 500)+"m??"), Options{})
	expectText(t, html, "1 app.exe!fn_b", "2 app.exe!fn_c", "frames 3 to 1000 repeat the 2 frames above 499 more times",
		"898 more frames", "1001 app.exe!fn_m", "Frames 1002 to 1003 are guesses")
	two := crashed(strings.Repeat("a", 10) + strings.Repeat("b", 20))
	expectText(t, walkPage(t, two, Options{}), "frames 1 to 9 repeat", "frames 11 to 29 repeat")
	expectCount(t, walkPage(t, crashed("aaaaaaaaaaaa??"), Options{AllFrames: true}), `<details class="run`, 0)
}

func TestLargeReportsKeepEveryFrame(t *testing.T) {
	const threads, depth = 20, 400
	r := crashed(slices.Repeat([]string{strings.Repeat("a", depth)}, threads)...)
	for i := range threads * depth {
		f := &r.Threads[i/depth].Frames[i%depth]
		f.RIP, f.Symbol.Function = uint64(i), "descend"
	}
	html := walkPage(t, r, Options{})
	if got := strings.Count(html, `class="frame`); got > maxLaidOut+maxRuns {
		t.Errorf("%d frames have markup", got)
	}
	expectCount(t, html, "descend", threads*depth+threads-1) // each other thread's heading has its top frame
}

func TestTextStaysText(t *testing.T) {
	const hostile = "<x y=\"\u202e\u2066\x1b\xff\">"
	m := crash.Module{Name: hostile + ".exe", Version: hostile, DebugID: hostile, Image: crash.Search{Path: hostile}}
	place := crash.Location{Function: hostile, File: hostile}
	variables := []crash.Variable{
		{Name: hostile, Type: hostile, Value: hostile, Text: hostile, HasText: true}, {Unavailable: hostile},
	}
	frame := crash.Frame{
		Module: &m, TailCalled: hostile, Source: []crash.SourceLine{{Text: hostile}},
		Symbol: &crash.Symbol{Location: place, Inlines: []crash.Location{place}, Folded: true},
		Locals: &crash.Locals{Function: []crash.Variable{{Members: variables}}, Inlines: [][]crash.Variable{variables}},
	}
	frame.Symbol.FoldedWith = []string{hostile}
	r := &crash.Report{
		Path: hostile, Time: monday, Assertion: hostile, Modules: []crash.Module{m}, Warnings: []string{hostile},
		Crash:       &crash.Crash{ThrownType: hostile, Message: hostile, Diagnosis: &crash.Diagnosis{Text: hostile}},
		Annotations: map[string]string{hostile: hostile},
		// There are enough for the last to be plain text.
		Threads: slices.Repeat([]crash.Thread{{Name: hostile, Frames: []crash.Frame{frame}}}, maxLaidOut/5),
	}
	for _, html := range []string{walkPage(t, r, Options{}), triagePage(t, []*crash.Report{r}, hostile)} {
		for _, raw := range []string{"<x", `y="\`, "\u202e", "\u2066", "\x1b", "\xff"} {
			expectCount(t, html, raw, 0)
		}
		expectText(t, html, `&lt;x y=&#34;\u202e\u2066`)
	}
}

func TestTriageShowsTheGroups(t *testing.T) {
	var reports []*crash.Report
	for i, letters := range []string{"ab", "xy", "xy", "xy"} {
		r := crashed(letters)
		r.Path, r.Time = fmt.Sprint(i, ".dmp"), monday.AddDate(0, 0, 10*i)
		r.Modules[0].Version = fmt.Sprint("1.", 9+i/3)
		r.Crash.Diagnosis = &crash.Diagnosis{Text: "cause of " + letters}
		reports = append(reports, r)
	}
	reports[0].Time = time.Unix(0, 0)
	html := triagePage(t, reports, "not a minidump")
	expectText(t, html, "4 dumps in 2 groups", "13 Mar 2025", "2 Apr 2025", "per day", "1 dump with no time",
		"app.exe 1.9 (2)", "app.exe 1.10 (1)", "3 75%", "fn_x", "cause of xy", "fn_y", "1.dmp", "2.dmp", "3.dmp",
		"1 25%", "fn_a", "0.dmp", "bad.dmp: not a minidump")
	expectCount(t, html, "<rect", 3)
	expectCount(t, triagePage(t, reports[:1]), "<svg", 0)
	expectText(t, triagePage(t, nil, "cut"), "0 dumps in 0 groups", "cut")
}

func TestChartHoldsEveryDump(t *testing.T) {
	const dumps = 120
	for step, want := range map[time.Duration]string{
		0: "hour", time.Hour: "6 hours", 8 * time.Hour: "day", 48 * time.Hour: "week",
		240 * time.Hour: "month", 8000 * time.Hour: "year",
	} {
		var points []point
		for i := range dumps {
			points = append(points, point{monday.Add(time.Duration(i) * step), fmt.Sprint(i % 8)})
		}
		c := newChart(points)
		var height float64
		for _, b := range c.Bars {
			height += b.Height
			if b.Y < -0.01 || b.X+b.Width > 100 {
				t.Errorf("every %v: %+v is outside the chart", step, b)
			}
		}
		drawn := math.Round(height / plotHeight * float64(c.Rules[len(c.Rules)-1].Count))
		others := series{Name: "3 other versions", Colour: maxVersions, Count: 45}
		if c.Period != want || drawn != dumps || c.Legend[maxVersions] != others {
			t.Errorf("every %v: %v dumps per %s, with the legend %v", step, drawn, c.Period, c.Legend)
		}
	}
}
