package flow

import (
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
)

const (
	// maxRemembered bounds the memory of an ExitMemo.
	maxRemembered = 1 << 12
	// longRun is the number of steps from which a run costs more than finding out whether its answer holds further on.
	longRun = 64
)

// An ExitMemo holds recent results of [Analysis.ToExit], for a caller that asks about one program throughout.
type ExitMemo map[exitQuestion]exitAnswer

type exitQuestion struct {
	rva                         uint32
	stopAtCalls, trustAlignment bool
}

type exitAnswer struct {
	rule     rule.Rule
	evidence Evidence
	mayAlias bool
	isCostly bool // it took a long run
}

// ToExit follows the code from rva until it leaves, and makes r the rule that
// its way of leaving implies at rva. Beyond gives the rule where it goes Elsewhere.
func (a *Analysis) ToExit(p Program, rva uint32, beyond func(rva uint32) *rule.Rule, r *rule.Rule) Evidence {
	if a.Memo == nil {
		return a.followToExit(p, rva, beyond, r)
	}
	question := exitQuestion{rva, a.StopAtCalls, a.TrustAlignment}
	answer, known := a.Memo[question]
	if known {
		a.Work++
	} else {
		answer.evidence = a.followToExit(p, rva, beyond, &answer.rule)
		answer.mayAlias, answer.isCostly = a.mayAlias, a.Steps >= longRun && a.err == nil
		a.Memo.add(question, answer)
	}
	if answer.isCostly {
		a.Memo.passOn(p, question, answer)
	}
	*r, a.mayAlias = answer.rule.Clone(), answer.mayAlias
	return answer.evidence
}

func (m ExitMemo) add(question exitQuestion, answer exitAnswer) {
	if len(m) == maxRemembered {
		clear(m)
	}
	m[question] = answer
}

// passOn gives the next instruction the same answer, if a run from there would find that. Without it,
// the cost of asking at each instruction of a function would grow with the square of its length.
func (m ExitMemo) passOn(p Program, question exitQuestion, answer exitAnswer) {
	m[question] = exitAnswer{rule: answer.rule, evidence: answer.evidence, mayAlias: answer.mayAlias} // once will do
	code := p.Bytes(question.rva)
	code = code[:min(uint32(len(code)), p.Place(question.rva).End-question.rva)]
	if leavesNoTrace(code) {
		var first x86.Inst
		first.Decode(code)
		question.rva += uint32(first.Len)
		m.add(question, answer)
	}
}
