package repair

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// A splitter goes through a group's points in order. It keeps a piece for as long as its record
// is true, lengthens its prolog where that makes it true again, and otherwise starts a new one.
type splitter struct {
	table *table.Table
	group *group
	// eager describes a frame register or a save at its instruction, as a person would. Otherwise
	// that waits until the rule needs it, which suits code that saves before it allocates.
	eager          bool
	documentedOnly bool
	losesRSP       bool // so that the group needs a frame register

	pieces  []piece
	current *draft
}

// A draft is a piece that is ready to be applied.
type draft struct {
	piece
	fragment table.Fragment
	valid    bool
	// closed means that the prolog cannot grow, since Windows must find an epilog in the code so far.
	closed   bool
	branched bool // a jump or a branch lies in the piece
}

func (s *splitter) draftOf(p piece) *draft {
	d := &draft{piece: p}
	entry := Entry{Range: Range{p.Begin, s.group.points[len(s.group.points)-1].End()}, Info: p.info()}
	if t := tableOf(s.table, &Repair{Add: []Entry{entry}}); t != nil && len(t.Entries()) == 1 {
		d.valid = d.fragment.Load(t, t.Entries()[0]) == nil && d.fragment.BodyErr() == nil
	}
	return d
}

func (s *splitter) split() []piece {
	s.losesRSP = s.group.losesRSP()
	for i := range s.group.points {
		p := &s.group.points[i]
		if s.current != nil && s.changesNothing(i) {
			s.current.End = p.End()
			continue
		}
		if s.current != nil && (p.isStart || !s.mayCover(s.current.End, p.RVA)) {
			s.finish()
		}
		s.take(i)
		d := s.current
		d.End, d.branched = p.End(), d.branched || p.Op == x86.Branch || p.Op == x86.Jump
		if p.Exit == flow.NoReturn && s.isFreePadding(p.End(), i+1) {
			d.End++ // the return address must lie in the entry
		}
	}
	s.finish()
	return s.pieces
}

// changesNothing reports whether point i is one more plain instruction with the frame of the one before it.
func (s *splitter) changesNothing(i int) bool {
	p, before := &s.group.points[i], &s.group.points[i-1]
	isPlain := func(p *point) bool { return p.Op == x86.Other || p.Op == x86.Move }
	return p.state == before.state && !p.isStart && before.End() == p.RVA && isPlain(p) && isPlain(before)
}

func (s *splitter) finish() {
	if s.current != nil {
		s.pieces, s.current = append(s.pieces, s.current.piece), nil
	}
}

// mayCover reports whether an entry may span the bytes between two instructions.
func (s *splitter) mayCover(begin, end uint32) bool {
	if old, listed := s.table.Lookup(begin); listed && old.Begin < begin && end < old.End && hasEntry(s.group.old, old) {
		return true
	}
	for begin < end && s.isFree(begin) && flow.Padding(s.table.Bytes(begin)) > 0 {
		begin += flow.Padding(s.table.Bytes(begin))
	}
	return begin == end
}

// isFree reports whether an address is in no entry that stays.
func (s *splitter) isFree(rva uint32) bool {
	entry, listed := s.table.Lookup(rva)
	return !listed || hasEntry(s.group.old, entry)
}

// isFreePadding reports whether there is filler at an address, before the point with an index.
func (s *splitter) isFreePadding(rva uint32, next int) bool {
	isPoint := next < len(s.group.points) && s.group.points[next].RVA == rva
	return !isPoint && s.isFree(rva) && flow.Padding(s.table.Bytes(rva)) > 0
}

// take makes s.current the best piece for point i.
func (s *splitter) take(i int) {
	p := &s.group.points[i]
	least := flaw{frame: true}
	if s.current != nil {
		least = s.flawOf(s.current, i)
		if longer := s.lengthen(i, least); longer != nil && s.flawOf(longer, i) == (flaw{}) {
			s.current, least = longer, flaw{}
		}
	}
	var best *draft
	for candidate := range restatements(p, s.documentedOnly) {
		if least == (flaw{}) {
			break
		}
		d := s.draftOf(candidate)
		if f := s.flawOf(d, i); least.isWorseThan(f) {
			best, least = d, f
		}
	}
	if best == nil && s.current == nil {
		best = s.draftOf(startAt(p))
	}
	if best != nil {
		s.finish()
		s.current = best
	}
	if s.answer(s.current, i).Phase == table.Epilog {
		s.current.closed = true
	}
}

func (s *splitter) flawOf(d *draft, i int) flaw {
	if !d.valid {
		return flaw{frame: true}
	}
	answer := s.answer(d, i)
	return s.group.points[i].flawOf(&answer.Rule, answer.Phase != table.Epilog)
}

// answer returns what Windows does at point i. It takes no jump within the group for a
// tail call: either that stays in its piece, or the pieces are chained.
func (s *splitter) answer(d *draft, i int) *table.Answer {
	points := s.group.points
	last := i
	for last+1 < len(points) && last-i < maxProlog && mayBeInEpilog(&points[last]) {
		last++
	}
	at := d.fragment.At
	if points[last].Op == x86.Jump && points[last].Exit == flow.Stays {
		at = d.fragment.OutsideEpilog
	}
	if d.valid {
		if answer, err := at(points[i].RVA); err == nil {
			return answer
		}
	}
	return &table.Answer{Rule: rule.Leaf()}
}

// mayBeInEpilog reports whether an instruction could come before the last one of an epilog.
func mayBeInEpilog(p *point) bool { return p.Op == x86.Pop || p.Dst == xdata.RSP }

// lengthen returns the current piece with what the instruction before point i has done added to its prolog, or nil.
func (s *splitter) lengthen(i int, now flaw) *draft {
	d, p, before := s.current, &s.group.points[i], &s.group.points[i-1]
	eager := s.eager && !d.branched && d.first.isStart
	if d.closed || p.RVA-d.Begin > maxProlog || before.End() != p.RVA || (now == flaw{} && !eager) {
		return nil
	}
	longer := d.piece
	// Saves count from RSP as it is, so that must not move after one.
	if !longer.has(isSave) {
		longer.lower(before, p)
		if !longer.has(setsFrame) && s.wantsFrame(before, p, eager) {
			longer.setFrame(p)
		}
	}
	if now.registers != 0 || p.IsCall() || (eager && before.Op == x86.Move && before.Dst == x86.None) {
		longer.restateSaves(p)
	}
	if len(longer.ops) == len(d.ops) {
		return nil
	}
	next := s.draftOf(longer)
	next.branched = d.branched
	return next
}

// lower describes a push or an allocation between two points.
func (c *piece) lower(before, p *point) {
	from, wasFixed := before.state.Depth(xdata.RSP)
	to, isFixed := p.state.Depth(xdata.RSP)
	framed := c.has(setsFrame)
	if !wasFixed || !isFixed || to <= from || (!framed && from != c.depth) {
		return
	}
	saves := p.savesOf(rule.CFA)
	isSaved := before.Op == x86.Push && len(saves) > 0 && saves[len(saves)-1].Offset == -to
	switch {
	case framed && before.Op == x86.Push:
		// The frame register accounts for it, and the rule cannot depend on RSP any more.
	case framed:
		if from == c.depth {
			c.allocate(p.RVA, to-from)
		}
	case isSaved && c.has(isAllocation):
		// The format wants the pushes first.
	case isSaved:
		c.push(p.RVA, saves[len(saves)-1].Reg)
		c.depth = to
	case c.allocate(p.RVA, to-from):
		c.depth = to
	}
}

// wantsFrame reports whether RSP has just ceased to tell the frame or, eagerly, has been copied for when it will.
func (s *splitter) wantsFrame(before, p *point, eager bool) bool {
	if _, fixed := p.state.Depth(xdata.RSP); !fixed {
		return true
	}
	copies := (before.Op == x86.Move && before.Src == xdata.RSP) || (before.Op == x86.Lea && before.Mem.Base == xdata.RSP)
	return eager && copies && before.Dst == xdata.RBP && s.losesRSP
}

// losesRSP reports whether RSP is anywhere in the group at a depth that is not fixed.
func (g *group) losesRSP() bool {
	return slices.ContainsFunc(g.points, func(p point) bool {
		_, fixed := p.state.Depth(xdata.RSP)
		return !fixed
	})
}

// setFrame describes the first nonvolatile register that points into the frame at a distance that a record can hold.
func (c *piece) setFrame(p *point) {
	for _, reg := range frameRegisters {
		depth, fixed := p.state.Depth(reg)
		if offset := c.depth - depth; fixed && offset >= 0 && offset <= maxFrameOffset && offset%vectorSize == 0 {
			c.add(p.RVA, xdata.Op{Kind: xdata.SetFrame, Reg: reg, Value: uint32(offset)})
			return
		}
	}
}
