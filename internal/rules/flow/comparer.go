package flow

import (
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// A Comparer tests one rule against many states. Most instructions leave the frame
// as it is, so it keeps its last answer with all that the answer depends on.
type Comparer struct {
	rule    *rule.Rule
	saved   uint64 // the registers that the rule restores
	bases   []heldValue
	baseSet uint64 // their registers
	// watched is what must be touched for the rule to become untrue, or for RSP to move.
	watched uint64
	trueAt  *Node // where a replay has last found it true

	known bool
	slots []slot
	last  Difference
}

// A heldValue is what a register that the rule counts from held in the last state.
type heldValue struct {
	reg   xdata.Reg
	value value
}

// Reset makes r the rule, which must not change while it is in use. Each run needs a Reset.
func (c *Comparer) Reset(r *rule.Rule) {
	c.rule, c.saved, c.known, c.trueAt = r, 0, false, nil
	bases := uint64(1) << r.Frame.Base
	for _, save := range r.Saves {
		c.saved |= 1 << save.Reg
		bases |= 1 << save.Base
	}
	c.watched = bases | Nonvolatile&^c.saved | 1<<xdata.RSP | touchesSlots
	c.bases, c.baseSet = c.bases[:0], bases
	for reg := range Registers(bases &^ (1 << rule.CFA)) {
		c.bases = append(c.bases, heldValue{reg: reg})
	}
}

// Compare is State.Compare for the rule.
func (c *Comparer) Compare(s *State) Difference {
	if !c.hasFrameOf(s) {
		c.known, c.slots, c.last = true, append(c.slots[:0], s.slots...), s.Compare(c.rule)
		for i := range c.bases {
			c.bases[i].value = s.regs[c.bases[i].reg]
		}
	}
	d := c.last
	if !d.Frame {
		d.Unsaved = s.Changed() &^ c.saved
	}
	return d
}

// watchedIn returns what must be touched for a state's difference from the rule to change, or the places of the
// registers that the rule leaves out. It returns false if that cannot be told.
func (c *Comparer) watchedIn(s *State) (watched uint64, ok bool) {
	d := c.Compare(s)
	gone := d.Unsaved &^ s.Traceable() // these stay lost
	for reg := range Registers(d.Unsaved &^ gone) {
		if save, isSaved := s.Saved(reg); !isSaved || save.Base != rule.CFA {
			return 0, false
		}
	}
	return c.watched &^ gone, !d.Frame && d.Misplaced == 0 && gone&c.baseSet == 0
}

func (c *Comparer) hasFrameOf(s *State) bool {
	for _, base := range c.bases {
		if s.regs[base.reg] != base.value {
			return false
		}
	}
	return c.known && slices.Equal(c.slots, s.slots)
}
