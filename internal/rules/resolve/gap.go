package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

// This file finds where functions start in code that has no entries.

const int3 = 0xcc

// A startSearch is how far surveyAround has come from one likely start. A listing asks about each
// byte of a table of data in turn, and so can go on from there.
type startSearch struct {
	from    uint32
	at      uint32 // all before it has been tried
	tries   int
	surveys []survey // of the functions that were found
}

// surveyAround returns the survey of the function that holds an unlisted address, if its start can be found. It goes
// forward from a likely start, and takes any code that no function has covered for the start of the next.
func (d *decider) surveyAround(rva uint32) survey {
	const maxTries = 64
	search, from := &d.search, likelyStart(d.Sorted, rva)
	if !d.resumesSearch || search.from != from || search.at >= rva {
		*search = startSearch{from: from, at: from}
	}
	for _, s := range search.surveys {
		if s.at(rva).verdict != unreached {
			return s
		}
	}
	for at, tries := search.at, search.tries; tries < maxTries && at <= rva; tries++ {
		s, end := d.tryStart(pastPadding(d.Sorted, at, rva), rva)
		if s.at(rva).verdict != unreached {
			return s
		}
		at = end
		if at < rva { // a try that comes up to rva may have been cut off there
			search.note(s, at)
		}
	}
	return survey{}
}

func (search *startSearch) note(s survey, end uint32) {
	search.at, search.tries = end, search.tries+1
	if len(s.ranges) > 0 {
		search.surveys = append(search.surveys, s)
	}
}

// tryStart returns the survey of the function at an address, if one starts there, and where the next may start.
func (d *decider) tryStart(at, limit uint32) (s survey, next uint32) {
	next = at
	if evidence := d.startsFunction(at); evidence != flow.NoEvidence {
		s = d.surveyOf(at)
		s.mayHaveFrame = evidence < flow.Proven
		next = s.endOfRun(d.Sorted, at, limit)
	}
	if next == at { // data, or a function that never returns
		next = nextPossibleStart(d.Sorted, at, limit)
	}
	return s, next
}

// nextPossibleStart returns the first aligned address after rva that follows the end of a function or its padding,
// or that holds the push of a nonvolatile register. If there is none up to limit, the result lies beyond that.
func nextPossibleStart(t *table.Table, rva, limit uint32) uint32 {
	const ret, nop = 0xc3, 0x90
	var code []byte // from the byte before start on
	start := rva&^(flow.FunctionAlignment-1) + flow.FunctionAlignment
	for ; start <= limit; start += flow.FunctionAlignment {
		code = code[min(len(code), flow.FunctionAlignment):]
		if len(code) == 0 {
			code = t.Bytes(start - 1)
		}
		if len(code) > 0 && (code[0] == ret || code[0] == nop || code[0] == int3 || code[0] == 0) {
			break
		}
		if len(code) > 1 && startsWithPush(code[1:]) {
			break
		}
	}
	return start
}

func startsWithPush(code []byte) bool {
	const rex, push = 0x40, 0x50
	if high := code[0] & 0xf0; high != rex && high != push { // this spares decoding most of a table of data
		return false
	}
	var inst x86.Inst
	inst.Decode(code)
	return inst.Op == x86.Push && inst.Src != x86.None && inst.Src.Nonvolatile()
}

// endOfRun returns the first address from rva on that a survey has not reached and that is no padding.
func (s survey) endOfRun(t *table.Table, rva, limit uint32) uint32 {
	for {
		found := s.at(rva)
		if found.verdict == unreached {
			return rva
		}
		rva = pastPadding(t, found.end, limit)
	}
}

func pastPadding(t *table.Table, rva, limit uint32) uint32 {
	for rva < limit {
		size := flow.Padding(t.Bytes(rva))
		if size == 0 {
			break
		}
		rva += size
	}
	return rva
}

// startsFunction returns the evidence that the code at an address leaves as a function that starts there would.
func (d *decider) startsFunction(rva uint32) flow.Evidence {
	if d.Sorted.IsARM64(rva) {
		return flow.NoEvidence
	}
	r, evidence := d.code.toExit(d.Sorted, rva)
	if evidence == flow.Doubtful || !r.SameFrame(new(rule.Leaf())) {
		return flow.NoEvidence
	}
	return evidence
}

// ReturnsAsFunction reports whether the code at an address is sure to leave as a function that starts there would.
func (f *Function) ReturnsAsFunction(t *table.Table, rva uint32) bool {
	r, evidence := f.toExit(t, rva)
	return !t.IsARM64(rva) && evidence == flow.Proven && r.SameFrame(new(rule.Leaf()))
}

// fromLikelyStart guesses the rule in code that has no entry and never returns.
func (f *Function) fromLikelyStart(t *table.Table, rva uint32) (rule.Rule, bool) {
	var r rule.Rule
	f.TrustAlignment = true
	defer func() { f.TrustAlignment = false }()
	if f.Follow(t, likelyStart(t, rva)) != nil {
		return r, false
	}
	for n, state := range f.All() {
		if n.RVA == rva {
			known := state.Rule(&r)
			return r, known
		}
	}
	return r, false
}

// likelyStart returns the nearest address before rva at which a linker
// would start a function: a multiple of 16 after int3 padding, or the start of the gap.
func likelyStart(t *table.Table, rva uint32) uint32 {
	const maxDistance = 4096
	gap, _ := t.Gap(rva)
	start := rva &^ (flow.FunctionAlignment - 1)
	lowest := max(gap, rva-min(rva, maxDistance))
	code := t.Bytes(lowest)
	if !t.Executable(lowest) || uint64(len(code)) <= uint64(rva-lowest) {
		code = nil // it is not all in one section
	}
	followsPadding := func() bool {
		if code != nil {
			return code[start-1-lowest] == int3
		}
		return isBreakpoint(t, start-1) || !t.Executable(start-1)
	}
	for start > lowest && !followsPadding() {
		start -= flow.FunctionAlignment
	}
	return max(start, gap)
}

// FallsInto reports whether the few moves from one address run straight into another,
// as they do from an OpenSSL function's symbol to its entry.
func FallsInto(t *table.Table, from, to uint32) bool {
	const maxDistance = 32
	for from < to && to-from <= maxDistance {
		var inst x86.Inst
		inst.Decode(t.Bytes(from))
		if inst.Op != x86.Move && inst.Op != x86.Nop {
			return false
		}
		from += uint32(inst.Len)
	}
	return from == to
}
