package flow

import (
	"iter"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is about code that no path reaches: landing pads, and the cases of jump tables that were not understood.

// Enter adds a place to those that Entered yields.
func (a *Analysis) Enter(p Place) { a.enter(p) }

// Entered yields the places that control has entered, including those entered while it yields.
func (a *Analysis) Entered() iter.Seq[Place] {
	return func(yield func(Place) bool) {
		for i := 0; i < len(a.spans); i++ { //nolint:intrange // the slice grows
			if !yield(a.spans[i].Place) {
				return
			}
		}
	}
}

// Unreached yields the start of each part of a place that no path
// has reached, and that is neither padding nor data that the code reads.
func (a *Analysis) Unreached(p Place) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		span := a.enter(p)
		for rva := p.Begin; rva < p.End && a.err == nil; {
			rva = a.pastReached(span, rva)
			if rva >= p.End {
				return
			}
			if size := Padding(a.spans[span].from(rva)); size > 0 && !a.references[rva] {
				rva += size
				continue
			}
			if isData := a.references[rva]; !isData && !yield(rva) {
				return
			}
			rva = a.nextKnown(span, rva)
		}
	}
}

// pastReached returns the end of the row of reached instructions that starts at rva.
func (a *Analysis) pastReached(spanIndex int32, rva uint32) uint32 {
	s := &a.spans[spanIndex]
	nodeAt, offset := a.nodeAt[s.position:][:s.End-s.Begin], int(rva-s.Begin)
	for offset < len(nodeAt) && nodeAt[offset] != 0 {
		offset += max(int(a.nodes[nodeAt[offset]-1].Len), 1)
	}
	return s.Begin + uint32(min(offset, len(nodeAt)))
}

func (a *Analysis) nextKnown(span int32, rva uint32) uint32 {
	for rva < a.spans[span].End && a.known(span, rva) == none {
		rva++
	}
	return rva
}

// Padding returns the length of the filler that code starts with: a nop, an int3 or a zero byte.
func Padding(code []byte) uint32 {
	const int3 = 0xcc
	if len(code) > 0 && (code[0] == int3 || code[0] == 0) {
		return 1
	}
	var inst x86.Inst
	inst.Decode(code)
	if inst.Op == x86.Nop {
		return uint32(inst.Len)
	}
	return 0
}

// Assume follows the code from an unreached address of an entered place as
// FromEntry does, and changes nothing that was found before. It reports whether
// all that was assumed so far has the frame of the code that it joins.
func (a *Analysis) Assume(p Place, rva uint32, r *rule.Rule, depth int64) (bool, error) {
	a.assuming = true
	if r.Frame.Base != xdata.RSP {
		depth = max(depth, a.deepestCall) // behind a frame register, a record need not tell the whole allocation
	}
	a.state.assume(r, depth)
	a.merge(a.node(a.spanAt[p.Begin], rva), &a.state, none)
	a.settle()
	return !a.assumedMisfit, a.err
}
