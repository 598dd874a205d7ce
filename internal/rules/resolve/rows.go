package resolve

import (
	"iter"
	"math"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// Runs yields the true rule of every instruction from begin to end, in order. It
// leaves out code for which there is only a guess, and data as far as it can be told.
// It calls onLimit, unless that is nil, if following the code took too long, so that the table alone counted.
func (m *Image) Runs(begin, end uint32, onLimit func()) iter.Seq[rule.Run] {
	return m.runs(begin, end, onLimit, true)
}

// RunsTheLongWay is Runs without the short proof, the memo or a limit. It is for tests, which hold the two equal.
func (m *Image) RunsTheLongWay(begin, end uint32) iter.Seq[rule.Run] {
	return m.runs(begin, end, nil, false)
}

func (m *Image) runs(begin, end uint32, onLimit func(), shortCuts bool) iter.Seq[rule.Run] {
	return func(yield func(rule.Run) bool) {
		const stepsPerByte, leastSteps = 128, 1 << 21
		l := lister{decider: decider{Image: m, noGuesses: true}, yield: yield, shortCuts: shortCuts, budget: math.MaxInt64}
		if shortCuts {
			l.budget = leastSteps + stepsPerByte*int64(l.endOfCode(begin, end)-begin)
			l.noRivals, l.resumesSearch = true, true
			l.code.Memo = flow.ExitMemo{} // each instruction of a gap asks about the same few starts
		}
		for rva := begin; rva < end && !l.stopped; {
			if entry, ok := m.Sorted.Lookup(rva); ok {
				l.listEntry(entry, rva, min(entry.End, end))
				rva = entry.End
			} else {
				_, gapEnd := m.Sorted.Gap(rva)
				l.listGap(rva, min(gapEnd, end))
				rva = max(gapEnd, rva+1)
			}
			l.flush()
		}
		if l.spent() && onLimit != nil {
			onLimit()
		}
	}
}

// A lister asks a decider about each instruction in turn, and gathers the answers in runs.
type lister struct {
	decider
	run       rule.Run
	yield     func(rule.Run) bool
	stopped   bool
	shortCuts bool
	spare     []rule.Save // for keep
	budget    int64       // for following code, which functions may share. Past it, the table alone counts
}

// add notes the rule from begin to end, if it is certain.
func (l *lister) add(begin, end uint32, result *Result, err error) {
	if err != nil || result.Guess {
		return
	}
	if begin != l.run.End {
		l.flush()
	}
	r := &result.Rule
	// A list has no stack to ask, and an empty record says nothing.
	if result.Contest == RivalLikelier && result.IsLeaf() {
		r = &result.Rival
	}
	if last := len(l.run.Rows) - 1; last < 0 || !l.run.Rows[last].Equal(r) {
		l.run.Rows = append(l.run.Rows, rule.Row{RVA: begin, Rule: l.keep(r)})
	}
	l.run.End = end
}

// keep is Clone with one allocation for the saves of many rules.
func (l *lister) keep(r *rule.Rule) rule.Rule {
	const savesAtOnce = 512
	kept, count := *r, len(r.Saves)
	kept.Saves = nil
	if count > len(l.spare) {
		l.spare = make([]rule.Save, max(count, savesAtOnce))
	}
	if count > 0 {
		kept.Saves, l.spare = l.spare[:count:count], l.spare[count:]
		copy(kept.Saves, r.Saves)
	}
	return kept
}

func (l *lister) flush() {
	if len(l.run.Rows) > 0 && !l.stopped {
		l.stopped = !l.yield(rule.Run{Rows: slices.Clone(l.run.Rows), End: l.run.End})
	}
	l.run = rule.Run{Rows: l.run.Rows[:0]}
}

// endOfCode returns end, or where the bytes from rva on run out before it.
func (l *lister) endOfCode(rva, end uint32) uint32 {
	return rva + min(end-rva, uint32(len(l.Sorted.Bytes(rva))))
}

// next returns the end of the instruction at rva. Bytes that are no instruction count one by one.
func (l *lister) next(rva, limit uint32) uint32 {
	var inst x86.Inst
	inst.Decode(l.Sorted.Bytes(rva))
	return endOf(&inst, rva, limit)
}

// endOf is next for an instruction that is decoded already.
func endOf(inst *x86.Inst, rva, limit uint32) uint32 {
	return rva + min(max(uint32(inst.Len), 1), limit-rva)
}

func (l *lister) spent() bool { return l.code.Work > l.budget }

// isPadding reports whether rva holds filler that no path of a survey runs through.
func (l *lister) isPadding(rva uint32, s survey) bool {
	return s.at(rva).verdict == unreached && flow.Padding(l.Sorted.Bytes(rva)) > 0
}

func (l *lister) listEntry(entry xdata.Function, rva, end uint32) {
	if l.fragment.Load(l.Sorted, entry) != nil {
		l.listGap(rva, end) // as good as no entry
		return
	}
	isWhole := rva == entry.Begin && end == entry.End
	if l.shortCuts && isWhole && l.listPlain(entry) {
		return
	}
	var s survey
	if !l.spent() {
		s = l.surveyOf(l.fragment.Primary().Begin)
	}
	end = l.endOfCode(rva, end)
	for rva < end {
		if found := s.at(rva); found.verdict == tableStands && l.shortCuts {
			rva = l.listByTable(rva, min(found.end, s.nextStart(rva, end)))
			continue
		}
		next := l.next(rva, s.nextStart(rva, end))
		l.tableOnly = l.spent() || l.isPadding(rva, s)
		result, err := l.listed(question{rva: rva}, s)
		l.add(rva, next, &result, err)
		rva = next
	}
}

// listGap takes any code that no function has covered for the start of one, if its way of returning agrees.
func (l *lister) listGap(rva, end uint32) {
	var s survey
	fallenInto := false // the instruction before leads here, so a nop is code
	l.tableOnly = false
	end = l.endOfCode(rva, end)
	for rva < end && !l.stopped && !l.spent() {
		padding := l.isPadding(rva, s) && !fallenInto
		if !padding && s.at(rva).verdict == unreached && l.startsFunction(rva) != flow.NoEvidence {
			l.flush()
			s = l.code.survey(l.Sorted, rva)
		}
		next := l.next(rva, s.nextStart(rva, end))
		if !padding {
			result, err := l.unlisted(question{rva: rva}, s)
			l.add(rva, next, &result, err)
		} else if rva == l.run.End {
			l.run.End = next
		}
		fallenInto = !padding && l.fallsThrough(rva)
		rva = next
	}
}

func (l *lister) fallsThrough(rva uint32) bool {
	var inst x86.Inst
	inst.Decode(l.Sorted.Bytes(rva))
	switch inst.Op {
	case x86.Invalid, x86.Trap, x86.Return, x86.ReturnFromInterrupt, x86.Jump, x86.JumpVia, x86.Call, x86.CallVia:
		return false
	}
	return true
}
