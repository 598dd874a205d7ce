package compare

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/show/page"
	"github.com/unwind64/unwind64/internal/show/triage"
	"github.com/unwind64/unwind64/unwind"
)

const (
	// markup would leave any element or attribute, and then run a script and ask for a file.
	markup = `"'></title></pre></svg></script><img src=x onerror="ran=1"><script>ran=1</script>` + "\u202e"
	stacks = 300 // more than a page shows at once, with or without the filter

	shownItems = `[...document.querySelectorAll(".item")].filter(item => item.checkVisibility()).length`
)

func reportWithMarkup(number int) *crash.Report {
	m := crash.Module{Name: markup + ".exe", Version: markup, Image: crash.Search{Path: markup}}
	frame := crash.Frame{
		Address: unwind.Address{RIP: uint64(number)}, Module: &m,
		Symbol: &crash.Symbol{Location: crash.Location{Function: fmt.Sprintf("work_%03d%s", number, markup), File: markup}},
		Source: []crash.SourceLine{{Text: markup}},
		Locals: &crash.Locals{Function: []crash.Variable{{Name: markup, Type: markup, Value: markup}}},
	}
	return &crash.Report{
		Path: markup, Time: time.Date(2025, 3, 1, number, 0, 0, 0, time.UTC), Modules: []crash.Module{m},
		Crash:       &crash.Crash{Reason: "EXCEPTION_BREAKPOINT", Diagnosis: &crash.Diagnosis{Text: markup}},
		Threads:     []crash.Thread{{Name: markup, Frames: []crash.Frame{frame}}},
		Annotations: map[string]string{markup: markup},
	}
}

func pagesWithMarkup(t *testing.T) map[string][]byte {
	t.Helper()
	var summary triage.Summary
	one := reportWithMarkup(stacks)
	for i := range stacks {
		r := reportWithMarkup(i)
		summary.Add(triage.Outcome{Path: r.Path, Report: r, Signature: r.Signature()})
		one.Threads = append(one.Threads, r.Threads[0])
	}
	var walked, grouped bytes.Buffer
	if err := page.Walk(&walked, one, page.Options{}); err != nil {
		t.Fatal(err)
	}
	if err := page.Triage(&grouped, &summary, stacks); err != nil {
		t.Fatal(err)
	}
	return map[string][]byte{"walk": walked.Bytes(), "triage": grouped.Bytes()}
}

func TestPagesInChromium(t *testing.T) {
	b := startBrowser(t)
	b.call(t, "Emulation.setDeviceMetricsOverride",
		object{"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": false})
	for name, html := range pagesWithMarkup(t) {
		t.Run(name+"/filter", func(t *testing.T) {
			b.open(t, html)
			b.expect(t, shownItems, 50.0)
			matches := map[string]float64{"WORK_299": 1, "exe work_12": 10, "work_": 200, "absent": 0, " ": 50}
			for query, want := range matches {
				b.typeOver(t, query)
				b.expect(t, shownItems, want)
			}
			b.expect(t, `document.documentElement.scrollWidth <= innerWidth`, true)
			expectQuiet(t, b)
		})
		t.Run(name+"/markup stays text, even without the policy", func(t *testing.T) {
			b.call(t, "Page.setBypassCSP", object{"enabled": true})
			defer b.call(t, "Page.setBypassCSP", object{"enabled": false})
			b.open(t, html)
			b.expect(t, `typeof ran`, "undefined")
			b.expect(t, `document.querySelectorAll("img, script").length`, 1.0)
			b.expect(t, `document.body.innerText.includes("<script>ran=1</script>\\u202e")`, true)
			expectQuiet(t, b)
		})
		t.Run(name+"/the policy stops markup by itself", func(t *testing.T) {
			b.open(t, bytes.Replace(html, []byte("<main>"), []byte("<main>"+markup), 1))
			b.expect(t, `document.images.length`, 1.0)
			b.expect(t, `typeof ran`, "undefined")
		})
		t.Run(name+"/without scripts", func(t *testing.T) {
			b.call(t, "Emulation.setScriptExecutionDisabled", object{"value": true})
			defer b.call(t, "Emulation.setScriptExecutionDisabled", object{"value": false})
			b.open(t, html)
			b.expect(t, `document.querySelector("input").checkVisibility()`, false)
			b.expect(t, `document.querySelector(".frame").checkVisibility()`, true)
			b.expect(t, `document.querySelector(".more > summary").click(); `+shownItems, float64(stacks))
		})
	}
}

// expectQuiet requires that nothing was asked for but the page, and that the policy refused nothing.
func expectQuiet(t *testing.T, b *browser) {
	t.Helper()
	if requests := b.seen("Network.requestWillBeSent"); len(requests) != 1 {
		t.Errorf("want one request, got %v", requests)
	}
	if complaints := b.seen("Log.entryAdded", "Runtime.exceptionThrown"); len(complaints) > 0 {
		t.Errorf("the browser complains: %v", complaints)
	}
}
