package pdb

import (
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/symbols/variable"
)

// An optimizer gives one stack slot to variables that are never alive together,
// and the records may still give it to each for its whole scope.

const maxRivalWork = 1 << 21

// A tenant is a variable's claim on some memory.
type tenant struct {
	*local
	*home
	size int64
}

func (p *routine) tenant(l *local, h *home) tenant {
	const largest = 1 << 31
	t := tenant{l, h, 1}
	if typ := p.unit.file.dataType(l.typ, 0); typ != nil && !h.isPiece {
		t.size = int64(min(max(typ.Size, 1), largest))
	}
	return t
}

// competes reports whether two claims are on the same bytes for different values.
func (t tenant) competes(other tenant) bool {
	overlap := t.register == other.register && t.offset < other.offset+other.size && other.offset < t.offset+t.size
	if t.local == other.local || !overlap {
		return false
	}
	// The parameter of an inlined call may simply be its argument.
	inner, outer := t, other
	if inner.block.level < outer.block.level {
		inner, outer = outer, inner
	}
	isArgument := inner.isParameter && inner.block.level > outer.block.level
	return !isArgument || inner.offset != outer.offset || inner.typ != outer.typ
}

// findRivals notes where else the slots of variables are used, and takes away those that are claimed twice here.
func (p *routine) findRivals(placed []*placedLocal) {
	var tenants []tenant
	for _, l := range p.locals {
		for i := range l.homes {
			if l.homes[i].inMemory {
				tenants = append(tenants, p.tenant(l, &l.homes[i]))
			}
		}
	}
	work := 0
	for _, v := range placed {
		if v.home == nil || !v.home.inMemory {
			continue
		}
		own, isShared := p.tenant(v.local, v.home), false
		for i := 0; i < len(tenants) && work <= maxRivalWork && !isShared; i++ {
			work++
			if other := tenants[i]; own.competes(other) && !p.outranks(own, other) {
				work += len(other.ranges)
				isShared = covers(other.ranges, p.rva)
				v.Rivals = append(v.Rivals, p.rivalRanges(other)...)
			}
		}
		const maxRivals = 256
		if isShared || work > maxRivalWork || len(v.Rivals) > maxRivals {
			v.Place, v.Rivals = variable.Unavailable(variable.SlotShared), nil
		}
	}
}

// outranks reports whether one claim holds here whatever another says.
func (p *routine) outranks(own, other tenant) bool {
	if p.unit.compiler().isMicrosofts {
		return !own.wholeScope && other.wholeScope
	}
	// With LLVM a variable keeps its slot from its declaration to the end
	// of its block. So the one in the outer block has yet to be declared.
	return other.block.isActive && other.block.depth < own.block.depth
}

// rivalRanges returns the ranges of a claim in the final image.
func (p *routine) rivalRanges(t tenant) []symbol.Range {
	if p.unit.file.layout.fromOriginal.len() > 0 {
		return []symbol.Range{{End: ^uint32(0)}} // its blocks may have been moved anywhere
	}
	return t.ranges
}
