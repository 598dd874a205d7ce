package resolve

import (
	"iter"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// Runs yields the true rule of every instruction from begin to end, in order. It
// leaves out code for which there is only a guess, and data as far as it can be told.
func (m *Image) Runs(begin, end uint32) iter.Seq[rule.Run] {
	return func(yield func(rule.Run) bool) {
		const stepsPerByte, leastSteps = 128, 1 << 21
		l := lister{Image: m, yield: yield, budget: leastSteps + stepsPerByte*int64(min(end-begin, uint32(len(m.Sorted.Bytes(begin)))))}
		for rva := begin; rva < end && !l.stopped; {
			if entry, ok := m.Sorted.Lookup(rva); ok {
				rva = l.listEntry(entry, rva, min(entry.End, end))
			} else {
				_, gapEnd := m.Sorted.Gap(rva)
				rva = l.listGap(rva, max(min(gapEnd, end), rva+1))
			}
			l.flush()
		}
	}
}

type lister struct {
	*Image
	function Function
	run      rule.Run
	yield    func(rule.Run) bool
	stopped  bool
	budget   int64 // for following code, which functions may share. Past it, the table alone counts
}

// add notes the rule from begin to end.
func (l *lister) add(begin, end uint32, r *rule.Rule) {
	if begin != l.run.End {
		l.flush()
	}
	if last := len(l.run.Rows) - 1; last < 0 || !l.run.Rows[last].Equal(r) {
		l.run.Rows = append(l.run.Rows, rule.Row{RVA: begin, Rule: r.Clone()})
	}
	l.run.End = end
}

func (l *lister) flush() {
	if len(l.run.Rows) > 0 && !l.stopped {
		l.stopped = !l.yield(l.run)
	}
	l.run = rule.Run{}
}

// next returns the end of the instruction at rva. Bytes that are no instruction count one by one.
func (l *lister) next(rva, limit uint32) uint32 {
	var inst x86.Inst
	inst.Decode(l.Sorted.Bytes(rva))
	return rva + min(max(uint32(inst.Len), 1), limit-rva)
}

func (l *lister) listEntry(entry xdata.Function, rva, end uint32) uint32 {
	var fragment table.Fragment
	if fragment.Load(l.Sorted, entry) != nil {
		return end
	}
	known := survey{{begin: rva, end: end, standing: confirmed}}
	if !l.spent() {
		known = l.survey(&l.function, fragment.Primary().Begin)
	}
	for codeEnd := rva + min(end-rva, uint32(len(l.Sorted.Bytes(rva)))); rva < codeEnd; {
		next := l.next(rva, known.nextStart(rva, codeEnd))
		found := known.at(rva)
		if found.standing == confirmed || found.standing == unreached && (l.padding(rva) || l.spent()) {
			if answer, err := fragment.At(rva); err == nil {
				l.add(rva, next, &answer.Rule)
			}
		} else {
			l.addSingly(rva, next)
		}
		rva = next
	}
	return end
}

func (l *lister) spent() bool { return l.function.Work > l.budget }

func (l *lister) padding(rva uint32) bool { return flow.Padding(l.Sorted.Bytes(rva)) > 0 }

func (l *lister) addSingly(rva, next uint32) {
	if l.spent() {
		return
	}
	if result, err := l.at(&l.function, rva, false); err == nil && !result.Guess {
		l.add(rva, next, &result.Rule)
	}
}

// listGap takes each stretch that no function has covered for the start of one, if its way of returning agrees.
func (l *lister) listGap(rva, end uint32) uint32 {
	var known survey
	for codeEnd := rva + min(end-rva, uint32(len(l.Sorted.Bytes(rva)))); rva < codeEnd && !l.stopped && !l.spent(); {
		found := known.at(rva)
		if found.standing == unreached && !l.padding(rva) && !l.Sorted.IsARM64(rva) {
			if r, evidence := l.function.toExit(l.Sorted, rva); evidence > flow.Doubtful && r.Frame == rule.Leaf().Frame {
				l.flush()
				known = l.function.survey(l.Sorted, rva)
				found = known.at(rva)
			}
		}
		next := l.next(rva, known.nextStart(rva, codeEnd))
		switch {
		case found.standing == confirmed:
			l.add(rva, next, &leafAnswer.Rule)
		case found.standing == completed || found.standing == corrected:
			l.add(rva, next, &found.rule)
		case !l.padding(rva):
			l.addSingly(rva, next)
		case rva == l.run.End:
			l.run.End = next
		}
		rva = next
	}
	return end
}

// FallsInto reports whether the few instructions from one address run straight into another.
func FallsInto(t *table.Table, from, to uint32) bool {
	const maxDistance = 32
	for from < to && to-from <= maxDistance {
		var inst x86.Inst
		if inst.Decode(t.Bytes(from)); inst.Op != x86.Move && inst.Op != x86.Nop {
			return false
		}
		from += uint32(inst.Len)
	}
	return from == to
}
