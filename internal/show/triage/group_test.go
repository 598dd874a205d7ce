package triage

import (
	"bufio"
	"strings"
	"testing"
	"time"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
)

func TestGroupHasItsDumpsTimesAndVersions(t *testing.T) {
	const day = 24 * 60 * 60
	var s Summary
	for _, d := range []Dump{
		{Path: "c", Time: time.Unix(2*day, 0), Version: "1.1"},
		{Path: "a", Time: time.Unix(3*day, 0), Version: "1.1"},
		{Path: "d", Time: time.Unix(0, 0)},
		{Path: "b", Time: time.Unix(day, 0), Version: "1.0"},
	} {
		r := &crash.Report{Time: d.Time, Threads: []crash.Thread{{Frames: make([]crash.Frame, sampleFrames+3)}}}
		r.Modules = []crash.Module{{Name: "ntdll.dll", Version: "10"}, {Name: "App.EXE", Version: d.Version}}
		s.Add(Outcome{Path: d.Path, Report: r, Signature: "hang"})
	}
	if g := s.Groups()[0]; len(g.Frames) != sampleFrames || g.Omitted != 3 {
		t.Errorf("the sample has %d frames, and omits %d", len(g.Frames), g.Omitted)
	}
	var got strings.Builder
	var plain show.Palette
	out := bufio.NewWriter(&got)
	s.WriteText(out, plain)
	s.WriteJSON(text.NewJSON(out, false))
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"seen: 1970-01-02 00:00:00 UTC to 1970-01-04 00:00:00 UTC\n",
		"versions: App.EXE 1.1 (2), App.EXE of no known version (1), App.EXE 1.0 (1)\n",
		"example: a\n     others: c, b, d\n",
		`"first_time":"1970-01-02T00:00:00Z","last_time":"1970-01-04T00:00:00Z"`,
		`"dumps":[{"path":"d","program":"App.EXE"},{"path":"b","time":"1970-01-02T00:00:00Z",`,
	} {
		if !strings.Contains(got.String(), want) {
			t.Errorf("no %q in:\n%s", want, &got)
		}
	}
}

func TestGroupShowsItsDiagnosisAndThrowSite(t *testing.T) {
	frames := make([]crash.Frame, 10)
	frames[8] = crash.Frame{Module: &crash.Module{Name: "App.exe"}, Symbol: &crash.Symbol{}}
	frames[8].Symbol.Function = "take"
	r := &crash.Report{Threads: []crash.Thread{{Frames: frames}}}
	r.Crash = &crash.Crash{Diagnosis: &crash.Diagnosis{Kind: crash.CPPException, Text: "Uncaught."}}
	var s Summary
	s.Add(Outcome{Path: "a", Report: r, Signature: "Unhandled C++ Exception | app.exe!take"})
	var got strings.Builder
	var plain show.Palette
	out := bufio.NewWriter(&got)
	s.WriteText(out, plain)
	s.WriteJSON(text.NewJSON(out, false))
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"\n     Uncaught.\n", "  8  App.exe!take", `"diagnosis":{"kind":"cpp_exception","text":"Uncaught."}`,
	} {
		if !strings.Contains(got.String(), want) {
			t.Errorf("no %q in:\n%s", want, &got)
		}
	}
}
