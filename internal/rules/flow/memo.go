package flow

import "github.com/unwind64/unwind64/internal/rules/rule"

// maxRemembered bounds the memory of an ExitMemo.
const maxRemembered = 1 << 12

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
		answer.mayAlias = a.mayAlias
		if len(a.Memo) == maxRemembered {
			clear(a.Memo)
		}
		a.Memo[question] = answer
	}
	*r, a.mayAlias = answer.rule.Clone(), answer.mayAlias
	return answer.evidence
}
