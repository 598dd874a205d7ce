package resolve

import (
	"cmp"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
)

// A survey is what following a function from its start shows of its table.
type survey struct {
	ranges      []judgedRange // in order of address
	discredited bool
	// midway marks a start at which no call arrives: a .cold part, or a dispatcher that the kernel enters.
	midway bool
	// mayHaveFrame marks a start that only indirect jumps bear out. It may be a handler in a threaded interpreter.
	mayHaveFrame bool
	cutShort     bool // it met a limit on following code
}

// A judgedRange is a run of instructions with one verdict.
type judgedRange struct {
	begin, end uint32
	verdict    verdict
	rule       *rule.Rule // the code's, where it differs from the table's and is known
}

// noRule is the rule of a range that has none.
var noRule rule.Rule

func (r *judgedRange) hasRule() bool { return !r.rule.Equal(&noRule) }

// after returns the index of the first range that begins after rva.
func (s survey) after(rva uint32) int {
	return sort.Search(len(s.ranges), func(i int) bool { return s.ranges[i].begin > rva })
}

func (s survey) at(rva uint32) judgedRange {
	if i := s.after(rva); i > 0 && rva < s.ranges[i-1].end {
		return s.ranges[i-1]
	}
	return judgedRange{rule: &noRule}
}

// nextStart returns where the first range after rva starts, or limit if that is sooner.
func (s survey) nextStart(rva, limit uint32) uint32 {
	if i := s.after(rva); i < len(s.ranges) {
		return min(s.ranges[i].begin, limit)
	}
	return limit
}

// add notes the verdict on one instruction.
func (s *survey) add(n *flow.Node, v verdict, r *rule.Rule, rules rule.Set) {
	if len(s.ranges) > 0 {
		if last := &s.ranges[len(s.ranges)-1]; last.end == n.RVA && last.verdict == v && last.rule.Equal(r) {
			last.end = n.End()
			return
		}
	}
	s.ranges = append(s.ranges, judgedRange{n.RVA, n.End(), v, rules.Add(r)})
}

// survey follows the function that starts at rva.
func (f *Function) survey(t *table.Table, start uint32) survey {
	if f.Follow(t, start) != nil {
		return survey{}
	}
	fragment, _ := f.FragmentAt(start)
	j := judge{Function: f, start: start, listed: fragment != nil, described: fragment != nil && fragment.Described()}
	s := survey{midway: fragment != nil && !isEnteredByCall(t, fragment)}
	if fragment != nil && !j.described && f.followFromTrueStart(t, start) != nil {
		return survey{}
	}
	s.ranges = f.ranges[:0]
	j.judgeAll(&s)
	f.ranges, s.ranges = s.ranges, slices.Clone(s.ranges)
	s.discredited = j.discredited
	if j.returnsUnbalanced && !j.described {
		return survey{discredited: j.discredited} // the start was the middle of some function
	}
	for i := range s.ranges {
		s.ranges[i].verdict = j.reconsider(&s.ranges[i])
	}
	slices.SortFunc(s.ranges, func(a, b judgedRange) int { return cmp.Compare(a.begin, b.begin) })
	return s
}

// judgeAll adds the verdict on each instruction that was reached.
func (j *judge) judgeAll(s *survey) {
	rules := rule.Set{} // a function goes back and forth between a few
	// V8 overwrites registers that it has not saved, and then has one verdict for long stretches.
	var incomplete flow.Watch
	for r := j.Replay(); r.Next(); {
		n := r.Node
		isUsual := n.Exit == flow.Stays && j.IsInBody(n) && !j.judgesAll
		switch {
		case isUsual && r.Held(incomplete) != nil:
			s.ranges[len(s.ranges)-1].end = n.End()
		case isUsual && j.TrueInBody(r) != nil:
			s.add(n, tableStands, &noRule, rules)
		default:
			j.noteExit(n, r.State())
			v := j.verdictOn(n, r.State())
			s.add(n, v, &j.rule, rules)
			if isUsual && v == tableIncomplete {
				incomplete = j.WatchBody(r)
			}
		}
	}
}

// followFromTrueStart follows a function again if it seems to return with changed registers.
// OpenSSL's entries start after "mov [rsp+8], rdi; mov [rsp+16], rsi", which show only in how they are restored.
func (f *Function) followFromTrueStart(t *table.Table, start uint32) error {
	if !f.returnsChangedRegisters() {
		return nil
	}
	r, evidence := f.toExit(t, start)
	if evidence != flow.Proven || r.Frame.Indirect || r.Frame.Offset != rule.Leaf().Frame.Offset {
		r = rule.Leaf()
	}
	r.Saves = slices.DeleteFunc(r.Saves, func(s rule.Save) bool { return s.Where != rule.InMemory || s.Base != rule.CFA })
	f.program.startAt(t, start, false)
	return f.FromEntry(&f.program, start, &r, r.Frame.Offset)
}

func (f *Function) returnsChangedRegisters() bool {
	for r := f.Replay(); r.Next(); {
		if r.Node.Exit == flow.Returns && !r.Node.Assumed && r.State().Changed() != 0 {
			return true
		}
	}
	return false
}
