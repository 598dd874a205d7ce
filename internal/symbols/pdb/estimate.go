package pdb

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file turns the sizes of a frame into rules. A depth is the bytes between RSP and the return address.

const (
	wordSize   = 8
	stackAlign = 16
	homeSpace  = 0x20
	maxPushed  = 8 * wordSize // there are eight nonvolatile registers
	pageSize   = 4096         // a prolog that allocates this much calls __chkstk first
)

// Estimates implements rule.Estimator.
func (f *File) Estimates(rva uint32, isReturn bool) []rule.Rule {
	return f.EstimatesByCode(rva, isReturn, nil)
}

// EstimatesByCode is Estimates for a caller that has some of the code from rva on, which rules out more.
func (f *File) EstimatesByCode(rva uint32, isReturn bool, code []byte) []rule.Rule {
	if isReturn {
		rva-- // the call may be its function's last instruction
	}
	if rules := f.tables().estimates(rva, isReturn, code); rules != nil {
		return rules
	}
	found, offset, ok := f.frameAt(rva)
	switch {
	case !ok:
		return nil
	case isReturn:
		return found.duringCall(offset)
	}
	return found.atInstruction(offset, code)
}

// keepsRBP reports whether the prolog is LLVM's "push rbp; push ...; sub rsp, n; lea rbp, [rsp+m]".
// LLVM counts that first push among the locals.
func (f *frame) keepsRBP() bool { return f.byLLVM && f.paramsByRBP && f.locals >= wordSize }

// pushes returns the depths at which the prolog's pushes may end.
func (f *frame) pushes() []int64 {
	switch {
	case f.keepsRBP():
		return []int64{f.pushed + wordSize}
	case !f.mayPushMore:
		return []int64{f.pushed}
	}
	// A push takes a byte of the prolog at least, and a frame with locals leaves RSP aligned.
	var depths []int64
	for depth := int64(0); depth <= maxPushed; depth += wordSize {
		fits := depth/wordSize+subLength(f.locals) <= f.bodyStart
		if fits && (f.locals == 0 || isAligned(depth+f.locals)) {
			depths = append(depths, depth)
		}
	}
	return depths
}

// mostPushed returns the greatest of pushes.
func (f *frame) mostPushed() int64 { return slices.Max(append(f.pushes(), 0)) }

// allocated returns what the prolog subtracts from RSP.
func (f *frame) allocated() int64 {
	if f.keepsRBP() {
		return f.locals - wordSize
	}
	return f.locals
}

func isAligned(depth int64) bool { return (depth+wordSize)%stackAlign == 0 }

// subLength returns the bytes of code that allocate a size.
func subLength(size int64) int64 {
	switch {
	case size == 0:
		return 0
	case size == wordSize:
		return 1 // LLVM's "push rax"
	case size < 0x80:
		return 4
	case size < pageSize:
		return 7
	}
	return 13 // mov eax, n; call __chkstk; sub rsp, rax
}

// pushLength returns the most bytes of code that push or pop a depth. R12 to R15 take two.
func pushLength(depth int64) int64 { return depth/wordSize + min(depth/wordSize, 4) }

// prologEnd returns an offset at which the frame is sure to be complete.
func (f *frame) prologEnd() int64 {
	const longestLea, longestSub = 8, 7
	switch {
	case f.isSeparated:
		return 0
	case !f.byLLVM:
		return f.bodyStart
	}
	end := pushLength(f.mostPushed()) + subLength(f.allocated())
	if f.allocated() == wordSize {
		end += longestSub // it need not be "push rax"
	}
	if f.movesRSP() {
		end += longestLea
	}
	return end
}

// movesRSP reports whether the body changes RSP. To align its locals, LLVM rounds RSP down; MSVC rounds RBP.
func (f *frame) movesRSP() bool { return f.hasAlloca || (f.keepsRBP() && !f.localsByRBP) }

// ruleAt returns the rule at a depth. No record says which registers are saved, or where.
func (f *frame) ruleAt(depth int64) rule.Rule {
	if f.byLLVM && depth == 0 {
		return rule.Leaf()
	}
	r := rule.Unsaved(rule.Frame{Base: xdata.RSP, Offset: depth + wordSize})
	// LLVM saves general registers only by pushes. MSVC also moves them, into its home space.
	if f.byLLVM && f.pushed == 0 {
		r.Saves = slices.DeleteFunc(r.Saves, func(s rule.Save) bool { return s.Reg < xdata.XMM0 })
	}
	if f.keepsRBP() {
		r.Set(rule.Save{Reg: xdata.RBP, Base: rule.CFA, Offset: -2 * wordSize})
	}
	return r
}

// byRBP returns the rule of a frame whose RBP was set at an offset from the RSP of some depth.
func (f *frame) byRBP(depth, offset int64) rule.Rule {
	r := f.ruleAt(depth)
	r.Frame = rule.Frame{Base: xdata.RBP, Offset: depth + wordSize - offset}
	return r
}

// inBody returns the rules that may hold between the prolog and an epilog, the likeliest first.
func (f *frame) inBody() (rules []rule.Rule) {
	const llvmMaxOffset, maxOffset, maxArguments = 0x80, 0xf0, 0x80
	for _, pushed := range f.pushes() {
		switch depth := pushed + f.allocated(); {
		case f.keepsRBP() && f.movesRSP():
			rules = append(rules, f.byRBP(depth, min(f.allocated(), llvmMaxOffset)&^(stackAlign-1)))
		case f.movesRSP():
			// MSVC does not record where in the frame RBP points.
			for offset := int64(0); offset <= min(f.locals, maxOffset); offset += stackAlign {
				rules = append(rules, f.byRBP(depth, offset))
			}
			rules = append(rules, f.ruleAt(depth))
		case f.isPadded:
			// With Edit and Continue, the size leaves out the space for the arguments of calls.
			for arguments := int64(homeSpace); arguments <= maxArguments; arguments += stackAlign {
				rules = append(rules, f.ruleAt(depth+arguments))
			}
			rules = append(rules, f.ruleAt(depth))
		default:
			rules = append(rules, f.ruleAt(depth))
		}
	}
	return append(rules, f.inFunclets(rules)...)
}

// inFunclets returns the further rules of LLVM's funclets. These lie within their parent's procedure,
// make the same pushes, and allocate only the space for arguments. MSVC's are procedures of their own.
func (f *frame) inFunclets(known []rule.Rule) (rules []rule.Rule) {
	if !f.keepsRBP() || !f.hasHandlers {
		return nil
	}
	const maxArguments = 0x60
	for arguments := int64(homeSpace); arguments <= maxArguments; arguments += wordSize {
		depth := f.mostPushed() + arguments
		r := f.ruleAt(depth)
		if isAligned(depth) && !slices.ContainsFunc(known, func(k rule.Rule) bool { return k.SameFrame(&r) }) {
			rules = append(rules, r)
		}
	}
	return rules
}

// whilePushing returns the rules before each push and after the last, up to a depth. They also hold between pops.
func (f *frame) whilePushing(deepest int64) (rules []rule.Rule) {
	for depth := int64(0); depth <= deepest; depth += wordSize {
		rules = append(rules, f.ruleAt(depth))
	}
	return rules
}

// duringCall returns the rules while the call that ends at an offset is under way.
func (f *frame) duringCall(offset int64) []rule.Rule {
	rules := slices.DeleteFunc(f.inBody(), func(r rule.Rule) bool {
		return r.Frame.Base == xdata.RSP && r.Frame.Offset == wordSize // code that calls has a frame
	})
	if f.allocated() < pageSize || offset >= f.prologEnd() {
		return rules
	}
	var probing []rule.Rule // the callee may be __chkstk
	for _, pushed := range f.pushes() {
		probing = append(probing, f.ruleAt(pushed))
	}
	return append(probing, rules...)
}

// atInstruction returns the rules at an instruction that was stopped, whose code may be at hand.
func (f *frame) atInstruction(offset int64, code []byte) []rule.Rule {
	if offset == 0 && !f.isSeparated {
		return []rule.Rule{rule.Leaf()}
	}
	body, pushed := f.inBody(), f.mostPushed()
	rest := int64(f.End-f.Begin) - offset
	switch {
	case len(body) == 0, showsBody(code, f.prologEnd()-offset, rest):
		return body
	case offset < f.prologEnd() && offset < f.pushed/wordSize+subLength(f.allocated()):
		return f.whilePushing(min(pushed, offset*wordSize))
	case offset < f.prologEnd():
		return distinct(f.whilePushing(pushed), []rule.Rule{f.ruleAt(pushed + f.allocated())}, body)
	case rest <= pushLength(pushed)+1:
		return distinct(f.whilePushing(pushed), body)
	}
	// A function may have any number of epilogs, and no record says where.
	return distinct(body, f.whilePushing(pushed))
}

// distinct joins lists of rules, keeping the first of each frame.
func distinct(lists ...[]rule.Rule) (rules []rule.Rule) {
	for _, r := range slices.Concat(lists...) {
		if !slices.ContainsFunc(rules, func(kept rule.Rule) bool { return kept.SameFrame(&r) }) {
			rules = append(rules, r)
		}
	}
	return rules
}

// showsBody reports whether code starts with the frame complete. So many
// bytes of it may still be in the prolog, and so many are left of the chunk.
func showsBody(code []byte, prolog, rest int64) bool {
	var inst x86.Inst
	inst.Decode(code)
	switch inst.Op {
	case x86.Invalid, x86.Pop, x86.Pop2, x86.Return, x86.JumpVia:
		return false
	case x86.Jump: // a tail call, unless it is seen to stay in the chunk
		if inst.Imm < 0 || int64(inst.Len)+inst.Imm >= rest {
			return false
		}
	}
	for at := int64(0); at < prolog; at += int64(inst.Len) {
		inst.Decode(code[at:])
		setsFrame := inst.Dst == xdata.RSP || (inst.Dst == xdata.RBP && (inst.Op == x86.Lea || inst.Op == x86.Move))
		if inst.Op == x86.Invalid || inst.Op == x86.Push || inst.Op == x86.Push2 || setsFrame {
			return false
		}
	}
	return true
}
