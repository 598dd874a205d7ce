package crash

import (
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file diagnoses stacks that ran out or were overwritten, and calls and returns that went astray.

func (q *inquest) stackOverflow() *Diagnosis {
	if q.crash.Code != statusStackOverflow {
		return nil
	}
	places := map[unwind.Address]string{} // a recursion has few addresses in many frames
	place := func(f *Frame) string {
		if places[f.Address] == "" {
			places[f.Address] = placeOf(f)
		}
		return places[f.Address]
	}
	cycle, found := show.FindCycle(q.frames, place)
	// A recursion that is a small part of the stack is not what used it up.
	if !found || 2*(cycle.End()-cycle.Start) < len(q.frames) {
		return diagnosisf(StackOverflow, "The stack ran out, and its frames show no one cycle as the cause.")
	}
	// The outermost turn starts where the recursion was entered, wherever it ran out.
	end := cycle.End()
	for end < len(q.frames) && place(&q.frames[end]) == place(&q.frames[end-cycle.Length]) {
		end++
	}
	const mostShown = 6
	var names []string
	for i := range min(cycle.Length, mostShown) {
		names = append(names, place(&q.frames[end-1-i]))
	}
	if cycle.Length > mostShown {
		names = append(names, fmt.Sprint(cycle.Length-mostShown, " more"))
	}
	guess := slices.ContainsFunc(q.frames[cycle.Start:end], func(f Frame) bool { return f.Guess })
	return ifGuessed(guess, diagnosisf(StackOverflow, "The stack ran out in a recursion: %s -> %s, %d times.",
		strings.Join(names, " -> "), names[0], cycle.Repeats))
}

// failedCheck is for the fast fails by which a program reports that a guard has stopped it.
func (q *inquest) failedCheck() *Diagnosis {
	switch {
	case q.isFastFail(failStackCookie):
		return diagnosisf(OverwrittenReturn, "The stack cookie that guards a return address was overwritten.")
	case q.isFastFail(failReturnAddress):
		return diagnosisf(OverwrittenReturn, "A return address differs from its copy on the shadow stack.")
	case q.isFastFail(failGuardedCall):
		return diagnosisf(BadCall, "Control Flow Guard stopped a call through a pointer that is no valid target.")
	}
	return nil
}

// damagedStack reports a place where a sure frame has no return address.
func (q *inquest) damagedStack() *Diagnosis {
	last := slices.IndexFunc(q.frames, func(f Frame) bool { return f.Damaged }) - 1
	if last < 0 && q.thread.Stop == unwind.StopCorrupt {
		last = len(q.frames) - 1
	}
	if last < 0 || q.frames[last].Guess || q.frames[last].Module == nil {
		return q.returnIntoData()
	}
	return diagnosisf(OverwrittenReturn, "The return address of %s is overwritten.", placeOf(&q.frames[last]))
}

// returnIntoData reports a sure frame whose return address is in no known code, where the dump shows no call before it.
// Few dumps say which pages may run, and generated code can push an address and jump, so this is only probable.
func (q *inquest) returnIntoData() *Diagnosis {
	first := slices.IndexFunc(q.frames, func(f Frame) bool { return f.Guess })
	if first < 1 {
		return nil
	}
	callee, f := &q.frames[first-1], &q.frames[first]
	bySoundRule := f.Method == unwind.ByTable && f.IsReturn && callee.Module != nil
	executable, _ := q.dump.Executable(f.RIP)
	if !bySoundRule || executable || f.home() != nil || q.generatedAt(f.RIP) != nil {
		return nil
	}
	followsCall, known := x86.FollowsCall(q.dump.Bytes, f.RIP, x86.LongestCall)
	if followsCall || !known {
		return nil
	}
	return diagnosisf(OverwrittenReturn,
		"The return address of %s is probably overwritten: %#x is in no module, and follows no call.",
		placeOf(callee), f.RIP)
}

// fetchFailed reports whether the crash is that there was no code to run at RIP.
func (q *inquest) fetchFailed() bool {
	const execute = 8
	if !q.isViolation() {
		return false
	}
	return q.parameters[0] == execute || (len(q.frames) > 0 && q.faultedFetching(q.frames[0].RIP))
}

// wildTransfer diagnoses a call, jump or return to an address that has no code.
func (q *inquest) wildTransfer() *Diagnosis {
	switch {
	case q.fetchFailed():
		return q.arrivedAt(q.crash.Address)
	case q.isViolation() && q.crash.Address == noAddress && q.crash.fault != nil:
		return q.refusedTransfer()
	}
	return nil
}

// refusedTransfer is for a target that is not canonical. The processor faults before it goes there.
func (q *inquest) refusedTransfer() *Diagnosis {
	var inst x86.Inst
	inst.Decode(q.code)
	place := placeOf(&q.frames[0])
	switch inst.Op {
	case x86.Return:
		target, known := q.wordAt(q.top.GPR[xdata.RSP])
		if known && !isCanonical(target) {
			return diagnosisf(OverwrittenReturn, "The return address of %s is overwritten with %#x.", place, target)
		}
	case x86.CallVia, x86.JumpVia:
		target, holder := q.targetOf(&inst, &q.top, q.top.RIP+uint64(inst.Len))
		if holder != "" && !isCanonical(target) {
			return badCall("Call", target, " in "+holder+", from "+place)
		}
	}
	return nil
}

// targetOf returns where an indirect call or jump that ends at next goes, and the register or address that says so.
// The holder is empty if the target is unknown.
func (q *inquest) targetOf(inst *x86.Inst, c *unwind.Context, next uint64) (target uint64, holder string) {
	if inst.Src != x86.None {
		if !c.Known(inst.Src) {
			return 0, ""
		}
		return c.GPR[inst.Src], inst.Src.String()
	}
	slot, known := addressOf(inst.Mem, c, next)
	target, inDump := q.wordAt(slot)
	if !known || !inDump {
		return 0, ""
	}
	return target, fmt.Sprintf("[%#x]", slot)
}

func badCall(verb string, target uint64, origin string) *Diagnosis {
	if target == 0 {
		return diagnosisf(BadCall, "%s through a null pointer%s.", verb, origin)
	}
	if fill := describeFill(target); fill != "" {
		return diagnosisf(FillPattern, "%s through a bad pointer%s: it is %s.", verb, origin, fill)
	}
	return diagnosisf(BadCall, "%s through a bad pointer%s: no code may run at %#x.", verb, origin, target)
}

// arrivedAt tells how the thread came to an address with no code. Nothing has run since, so a call has left its return
// address on top of the stack, and a return has left its target just below. The calling convention aligns RSP
// to 16 bytes before a call and after a return.
func (q *inquest) arrivedAt(target uint64) *Diagnosis {
	if owners := q.formerOwners(target); owners != "" {
		return diagnosisf(UnloadedModule, "The thread went to %s, in a module that had been unloaded.", owners)
	}
	if q.dump.Exception.Context == nil || q.top.RIP != target {
		return nil
	}
	sp := q.top.GPR[xdata.RSP]
	if sp%16 == 0 {
		popped, inDump := q.wordAt(sp - 8)
		if inDump && popped == target {
			return diagnosisf(OverwrittenReturn, "A function returned to %#x, where no code may run: "+
				"its return address was probably overwritten.", target)
		}
	}
	back, inDump := q.wordAt(sp)
	if !inDump {
		return nil
	}
	from := ""
	if len(q.frames) > 1 && q.frames[1].RIP == back {
		from = ", from " + placeOf(&q.frames[1])
	}
	holders := q.holdersOf(target, back)
	switch len(holders) {
	case 0:
	case 1:
		return badCall("Call", target, " in "+holders[0]+from)
	default:
		return badCall("Call", target, from)
	}
	followsCall, codeKnown := x86.FollowsCall(q.bytesAt, back, x86.LongestCall)
	switch {
	case sp%16 != 8:
		return nil
	case followsCall:
		return badCall("Call or tail call", target, from)
	case !codeKnown && (from != "" || q.moduleAt(back) != nil):
		return badCall("Probably a call", target, from)
	}
	return nil
}

// holdersOf returns where the call that has just left a return address can have read its target.
// Read backwards, bytes may be several calls: "call r8" ends in "call rax".
func (q *inquest) holdersOf(target, back uint64) []string {
	const shortest, longest = 2, x86.LongestCall + 1 // with a REX prefix
	before := q.top
	before.GPR[xdata.RSP] += 8
	var holders []string
	for length := uint64(shortest); length <= longest; length++ {
		var call x86.Inst
		call.Decode(q.bytesAt(back - length))
		if call.Op != x86.CallVia || uint64(call.Len) != length {
			continue
		}
		called, holder := q.targetOf(&call, &before, back)
		if holder != "" && called == target && !slices.Contains(holders, holder) {
			holders = append(holders, holder)
		}
	}
	return holders
}
