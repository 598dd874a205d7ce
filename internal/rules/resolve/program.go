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
	size := p.chunkSize(rva)
	chunk := rva &^ (size - 1)
	place := flow.Place{Begin: max(begin, chunk), End: chunk + min(end-chunk, size)}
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

// chunkSize returns the size of the piece around an address. A jump within a piece is always followed,
// so none may hold both an x64 thunk and the ARM64 code that it leads to. Linkers give each its own pages.
func (p *program) chunkSize(rva uint32) uint32 {
	const pageSize = 1 << 12
	for page := range uint32(gapChunk / pageSize) {
		if p.IsARM64(rva&^(gapChunk-1) + page*pageSize) {
			return pageSize
		}
	}
	return gapChunk
}

// relation says whether control that goes to rva, in an entry, is followed there.
func (p *program) relation(entry xdata.Function, rva uint32) flow.Relation {
	if primary, err := table.Primary(p, entry); err == nil && p.listed && primary.Begin == p.start {
		return flow.Own
	}
	if p.probe.Load(p.Table, entry) != nil {
		return flow.Elsewhere
	}
	atStart, startsFunction := rva == entry.Begin, isEnteredByCall(p.Table, &p.probe)
	switch {
	case p.toExit && !atStart && isOfV8(&p.probe):
		// Code without a frame jumps over the builtin's slow path, and so into its entry.
		return flow.Shared
	case p.toExit && p.probe.Described():
		// The table there tells the frame, which ends the search sooner.
		return flow.Elsewhere
	case p.toExit && atStart && p.listed, !p.toExit && atStart && startsFunction:
		// A tail call. Only code with no entry may still be on its way in: OpenSSL's saves come before their entry.
		return flow.Elsewhere
	case !startsFunction:
		// GCC's "jne f.cold", whose record repeats the frame of f.
		return flow.Detached
	}
	// The jump from f.cold back into f, or from one assembly function to the epilog of another.
	return flow.Shared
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
