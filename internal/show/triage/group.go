package triage

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/unwind64/unwind64/crash"
)

// sampleFrames bounds the stack that a group keeps.
const sampleFrames = 32

// A Group is the dumps with one signature.
type Group struct {
	Signature string
	Reason    string
	Dumps     []Dump // the oldest first

	// First and Last are zero if no dump has a time.
	First, Last time.Time

	Example string        // the dump with the first path, so that the result does not depend on timing
	Frames  []crash.Frame // the top of the example's stack, without registers or scopes
	Omitted int           // how many frames lie below those

	Diagnosis *crash.Diagnosis // of the example, if it has one
}

// A Dump is what is kept of each member of a group.
type Dump struct {
	Path    string
	Time    time.Time // in UTC; zero if unknown
	Program string    // the name of the EXE; empty if unknown
	Version string    // of the EXE; empty if unknown
}

// A Version is one version of a program, and how many of a group's dumps it made.
type Version struct {
	Program, Version string
	Count            int
}

// Versions returns the versions among the group's dumps, the most frequent first.
func (g *Group) Versions() []Version {
	counts := map[Version]int{}
	for _, d := range g.Dumps {
		counts[Version{Program: d.Program, Version: d.Version}]++
	}
	versions := slices.Collect(maps.Keys(counts))
	for i, v := range versions {
		versions[i].Count = counts[v]
	}
	slices.SortFunc(versions, func(a, b Version) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Program, b.Program), cmp.Compare(a.Version, b.Version))
	})
	return versions
}

func (g *Group) add(path string, r *crash.Report) {
	d := describe(path, r)
	g.Dumps = append(g.Dumps, d)
	if !d.Time.IsZero() {
		if g.First.IsZero() || d.Time.Before(g.First) {
			g.First = d.Time
		}
		if d.Time.After(g.Last) {
			g.Last = d.Time
		}
	}
	if len(g.Dumps) == 1 || path < g.Example {
		g.setExample(path, r)
	}
}

func describe(path string, r *crash.Report) Dump {
	d := Dump{Path: path}
	if r.Time.Unix() > 0 {
		d.Time = r.Time.UTC()
	}
	isProgram := func(m crash.Module) bool { return strings.HasSuffix(strings.ToLower(m.Name), ".exe") }
	if i := slices.IndexFunc(r.Modules, isProgram); i >= 0 {
		// The name is cut from a whole path, which need not stay in memory.
		d.Program, d.Version = strings.Clone(r.Modules[i].Name), r.Modules[i].Version
	}
	return d
}

func (g *Group) setExample(path string, r *crash.Report) {
	g.Example, g.Reason, g.Frames, g.Omitted = path, "no exception", nil, 0
	g.Diagnosis = nil
	if r.ExceptionLost {
		g.Reason = "damaged dump"
	}
	if r.Crash != nil {
		g.Reason, g.Diagnosis = r.Crash.Reason, r.Crash.Diagnosis
	}
	thread := r.SignedThread()
	if thread == nil {
		return
	}
	frames := thread.Frames
	for _, f := range frames[:min(len(frames), sampleFrames)] {
		g.Frames = append(g.Frames, detached(f))
	}
	g.Omitted = len(frames) - len(g.Frames)
}

// detached copies what is shown of a frame, so that its report need not stay in memory.
func detached(f crash.Frame) crash.Frame {
	place := func(m *crash.Module) *crash.Module {
		if m == nil {
			return nil
		}
		return &crash.Module{Name: m.Name, Base: m.Base}
	}
	return crash.Frame{Address: f.Address, Symbol: f.Symbol, Module: place(f.Module), Unloaded: place(f.Unloaded)}
}
