package crash

import (
	"slices"
	"sort"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols"
)

// This file lets the file of an unloaded module unwind the frames that it has left behind.

// maxUnloaded is how many unloaded modules are looked at. Windows remembers far fewer.
const maxUnloaded = 256

// An unloadedSpan is a range of addresses that only one of the unloaded modules has held.
type unloadedSpan struct {
	addressRange
	module *loadedModule
}

// mapUnloaded lists the unloaded modules. Where two have held an address, nothing tells whose frame lies there.
func (j *job) mapUnloaded() {
	type placement struct {
		id   symbols.Module
		base uint64
	}
	j.report.Unloaded = slices.Grow(j.report.Unloaded, len(j.dump.Unloaded)) // so that pointers into it stay good
	if len(j.dump.Unloaded) > maxUnloaded {
		j.warnf("frames are matched with only %d of the %d unloaded modules, which is the limit",
			maxUnloaded, len(j.dump.Unloaded))
	}
	seen := map[placement]bool{}
	var edges []uint64
	for i := range j.dump.Unloaded {
		m, id := describe(&j.dump.Unloaded[i])
		j.report.Unloaded = append(j.report.Unloaded, m)
		if i < maxUnloaded && !seen[placement{id, m.Base}] {
			seen[placement{id, m.Base}] = true
			j.unloaded = append(j.unloaded, &loadedModule{Module: &j.report.Unloaded[i], id: id, isUnloaded: true})
			edges = append(edges, m.Base, m.Base+uint64(m.Size))
		}
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)
	for i := 1; i < len(edges); i++ {
		span, holders := unloadedSpan{addressRange: addressRange{edges[i-1], edges[i]}}, 0
		for _, m := range j.unloaded {
			if span.begin-m.Base < uint64(m.Size) {
				span.module = m
				holders++
			}
		}
		if holders == 1 {
			j.unloadedSpans = append(j.unloadedSpans, span)
		}
	}
}

// markTwins notes the modules whose code id does not tell them from another of the dump's.
func (j *job) markTwins() {
	all := slices.Concat(j.modules, j.unloaded)
	firstName, shared := make(map[string]string, len(all)), map[string]bool{}
	for _, m := range all {
		name, seen := firstName[m.CodeID]
		if !seen {
			firstName[m.CodeID] = m.Name
		} else if !strings.EqualFold(name, m.Name) {
			shared[m.CodeID] = true
		}
	}
	for _, m := range all {
		m.id.HasTwin = shared[m.CodeID]
	}
}

// unloadedAt returns a module that used to hold an address, or nil.
func (j *job) unloadedAt(address uint64) *Module {
	for _, m := range j.unloaded {
		if address-m.Base < uint64(m.Size) {
			return m.Module
		}
	}
	return nil
}

// unloadedCodeAt returns the unloaded module whose file has the rules for an address, or nil.
// Whatever lies at the address now goes first.
func (j *job) unloadedCodeAt(address uint64) *loadedModule {
	spans := j.unloadedSpans
	i := sort.Search(len(spans), func(i int) bool { return spans[i].end > address })
	if i == len(spans) || address < spans[i].begin || j.options.Strict { // Windows has forgotten the table
		return nil
	}
	executable, _ := j.dump.Executable(address)
	if executable || j.moduleAt(address) != nil || j.generatedAt(address) != nil || j.dump.Bytes(address) != nil {
		return nil
	}
	m := spans[i].module
	j.reach(m)
	if m.rules == nil {
		return nil
	}
	return m
}
