package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// gapChunk is the size of the pieces in which code without an entry is entered.
const gapChunk = 1 << 14

// A program tells the analysis of machine code what the table says about function boundaries.
type program struct {
	*table.Table
	listed bool   // the analysis starts in an entry
	start  uint32 // then, where its function begins
	toExit bool
	probe  table.Fragment
}

func (p *program) startAt(t *table.Table, rva uint32, toExit bool) {
	entry, listed := t.Lookup(rva)
	primary, _ := table.Primary(t, entry)
	p.Table, p.listed, p.start, p.toExit = t, listed, primary.Begin, toExit
}

// Place implements flow.Program.
func (p *program) Place(rva uint32) flow.Place {
	if entry, ok := p.Lookup(rva); ok {
		return flow.Place{Begin: entry.Begin, End: entry.End, Relation: p.relation(entry, rva)}
	}
	begin, end := p.Gap(rva)
	chunk := rva &^ (gapChunk - 1)
	place := flow.Place{Begin: max(begin, chunk), End: chunk + min(end-chunk, gapChunk)}
	switch {
	case !p.Executable(rva) || p.IsARM64(rva) || rva >= place.End:
		place.Relation = flow.Elsewhere
	case !p.listed:
		place.Relation = flow.Own
	default:
		place.Relation = flow.Unlisted
	}
	return place
}

func (p *program) relation(entry xdata.Function, rva uint32) flow.Relation {
	if primary, err := table.Primary(p, entry); err == nil && p.listed && primary.Begin == p.start {
		return flow.Own
	}
	switch err := p.probe.Load(p.Table, entry); {
	case err != nil:
	case p.toExit && p.probe.Described(): // the table there ends the search sooner
	case rva == entry.Begin && p.probe.StartsFunction() && !p.toExit:
	case rva == entry.Begin && p.toExit && p.listed:
	case !p.probe.StartsFunction():
		return flow.Detached
	default:
		return flow.Shared
	}
	return flow.Elsewhere
}

// beyond returns the rule where control arrives in another function, or nil.
func (p *program) beyond(rva uint32) *rule.Rule {
	entry, ok := p.Lookup(rva)
	if !ok {
		leaf := rule.Leaf()
		return &leaf
	}
	if p.probe.Load(p.Table, entry) != nil {
		return nil
	}
	answer, err := p.probe.OutsideEpilog(rva)
	if err != nil {
		return nil
	}
	return &answer.Rule
}
