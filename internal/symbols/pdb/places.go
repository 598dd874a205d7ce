package pdb

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/xdata"
)

const (
	maxVariables = 1024 // in scope at one instruction
	// trackingVersion is the MSVC from which optimized code has S_LOCAL records unless they are turned off.
	trackingVersion = 19

	notHere = "optimized out at this instruction"
)

// VariablesAt implements variable.Source.
func (f *File) VariablesAt(at variable.Point) ([][]variable.Variable, error) {
	p, placed, err := f.variablesAt(at)
	if p == nil {
		return nil, nil
	}
	levels := make([][]variable.Variable, p.levels+1)
	for _, v := range placed {
		v.sizePieces() // it reads types, which takes the lock
		i := p.levels - v.local.block.level
		levels[i] = append(levels[i], v.Variable)
	}
	return levels, f.wrap(err)
}

// A placedLocal is a variable in scope.
type placedLocal struct {
	variable.Variable
	local *local
	home  *home // nil unless it lies in one place
}

func (f *File) variablesAt(at variable.Point) (*routine, []*placedLocal, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, ok := f.layout.toOriginal.translate(at.RVA)
	if !ok {
		return nil, nil, nil
	}
	unit, c := f.chunkAt(original)
	if unit == nil {
		return nil, nil, nil
	}
	p, err := unit.readRoutine(c, original)
	p.reconcile()
	var placed []*placedLocal
	for _, l := range p.locals {
		if !l.block.isActive {
			continue
		}
		if len(placed) == maxVariables {
			err = cmp.Or(err, unit.stream.errorf("more than %d variables are in scope at %#x", maxVariables, at.RVA))
			break
		}
		v := &placedLocal{local: l}
		v.Name, v.Type, v.Parameter = l.name, f.dataType(l.typ, 0), l.isParameter
		p.place(v, at.InCall)
		placed = append(placed, v)
	}
	p.findRivals(placed)
	return p, withoutHidden(placed), err
}

// withoutHidden drops each local that one of the same name hides, in a block further in. Parameters stay.
func withoutHidden(placed []*placedLocal) []*placedLocal {
	type key struct {
		level int
		name  string
	}
	innermost := map[key]int{}
	for _, v := range placed {
		k := key{v.local.block.level, v.Name}
		innermost[k] = max(innermost[k], v.local.block.depth)
	}
	return slices.DeleteFunc(placed, func(v *placedLocal) bool {
		return !v.Parameter && v.local.block.depth < innermost[key{v.local.block.level, v.Name}]
	})
}

// reconcile completes what the records leave to be inferred, and puts the parameters first.
func (p *routine) reconcile() {
	// The older records do not mark parameters, but list them first.
	position, tracked := map[string]int{}, map[string]bool{}
	parameters := p.unit.file.parameterCount(p.typ)
	for _, l := range p.locals {
		switch {
		case l.kind == symLocal && l.block.level == 0:
			tracked[l.name] = true
		case l.isUntracked() && l.block.depth == 0 && parameters > 0:
			l.isParameter, position[l.name] = true, len(position)
			parameters--
		}
	}
	// In optimized code MSVC repeats variables in S_REGREL32 records, and gives
	// each parameter its home slot there, though that may hold a saved register, or nothing.
	p.locals = slices.DeleteFunc(p.locals, func(l *local) bool { return l.isUntracked() && tracked[l.name] })
	for _, l := range p.locals {
		if l.isUntracked() && p.hasRanges {
			l.homes = nil
		}
		for i := range l.homes {
			if l.homes[i].byFrame {
				l.homes[i].register = p.frameBase(l)
			}
		}
	}
	rank := func(l *local) int {
		if !l.isParameter {
			return len(position)
		}
		if l.block.level > 0 {
			return -1
		}
		return position[l.name] - 1
	}
	slices.SortStableFunc(p.locals, func(a, b *local) int { return cmp.Compare(rank(a), rank(b)) })
}

// isUntracked reports whether a variable has one place for its whole scope by the kind of its record.
func (l *local) isUntracked() bool {
	return l.kind == symRelative || l.kind == symFrameRelative || l.kind == symRegister
}

// frameBase returns the register that a variable's frame offsets count from. Two differ in a realigned frame.
func (p *routine) frameBase(l *local) registerPart {
	switch {
	case !l.isParameter:
		return p.localBase
	case l.block.level > 0 && p.unit.compiler().isMicrosofts && p.localBase != p.parameterBase:
		return registerPart{} // the parameter of an inlined call could count as either
	}
	return p.parameterBase
}

func (p *routine) place(v *placedLocal, inCall bool) {
	l, made := v.local, p.unit.compiler()
	offset, isMain := p.rva-p.chunk.Begin, p.chunk.record == p.chunk.parent
	switch {
	case l.kind == symConstant && !made.isMicrosofts:
		// LLVM writes this record for a variable that is constant anywhere, as a loop's counter is at first.
		v.Place = variable.Unavailable(variable.OptimizedOut)
	case l.kind == symConstant && v.Type != nil && v.Type.Kind != variable.Float:
		v.Place = variable.Place{Kind: variable.Constant, Bytes: le.AppendUint64(nil, l.number)}
	case l.kind == symStatic:
		v.Place = p.staticPlace(uint32(l.number))
	case len(l.homes) == 0:
		v.Place = variable.Unavailable(variable.OptimizedOut)
	case isMain && p.bodyEnd != 0 && offset > p.bodyEnd && !inCall:
		v.Place = variable.Unavailable(variable.InEpilog)
	default:
		p.chooseHome(v, inCall, isMain && offset < p.bodyStart)
	}
}

func (p *routine) staticPlace(original uint32) variable.Place {
	rva, ok := p.unit.file.layout.fromOriginal.translate(original)
	if !ok || original == 0 {
		return variable.Unavailable(variable.OptimizedOut)
	}
	return variable.Place{Kind: variable.AtRVA, Offset: int64(rva)}
}

func (h *home) place() variable.Place {
	if h.inMemory {
		return variable.Place{Kind: variable.AtRegister, Register: h.register.Reg, Offset: h.offset}
	}
	return variable.Place{Kind: variable.InRegister, Register: h.register.Reg, Offset: int64(h.register.offset)}
}

func (h *home) survivesCalls() bool { return h.register.Reg == xdata.RSP || h.register.Nonvolatile() }

// worth ranks the homes that cover one instruction.
func (h *home) worth(inCall bool) int {
	switch {
	case inCall && !h.survivesCalls():
		return 0
	case h.wholeScope: // it counts only where there is no other
		return 1
	}
	return 2
}

func (p *routine) chooseHome(v *placedLocal, inCall, inProlog bool) {
	const maxPieces = 64
	var best *home
	var pieces []variable.Piece
	v.Place = variable.Unavailable(notHere)
	for i := range v.local.homes {
		h := &v.local.homes[i]
		switch {
		case h.register.size == 0 || (h.inMemory && h.register.size != 8) || !covers(h.ranges, p.rva):
		case inProlog && (h.wholeScope || (h.inMemory && h.survivesCalls())):
			v.Place = variable.Unavailable(variable.InProlog)
		case h.isPiece && len(pieces) < maxPieces:
			piece := variable.Piece{Offset: h.within, Place: h.place()}
			if !h.inMemory {
				piece.Size = uint64(h.register.size)
			}
			pieces = append(pieces, piece)
		case !h.isPiece && (best == nil || h.worth(inCall) > best.worth(inCall)):
			best = h
		}
	}
	switch {
	case len(pieces) > 0 && (best == nil || best.wholeScope): // the slot may be stale while members are in registers
		v.Place = variable.Place{Kind: variable.InPieces, Pieces: pieces}
	case best != nil:
		p.settle(v, best)
	}
}

// settle gives a variable a home, unless that is of a kind that proves nothing.
func (p *routine) settle(v *placedLocal, h *home) {
	l, made := v.local, p.unit.compiler()
	mayBeOptimized := p.hasRanges || made.major < trackingVersion
	isOwnParameter := l.isParameter && l.block.level == 0
	isLarge := v.Type != nil && v.Type.Size > 8 && v.Type.Kind == variable.Struct
	switch {
	case l.kind == symRegister && (mayBeOptimized || !h.survivesCalls()):
		v.Place = variable.Unavailable("the PDB does not say when its register holds it")
	case !h.inMemory && v.Type != nil && v.Type.Size > uint64(h.register.size):
		v.Place = variable.Unavailable("its register is smaller than its type")
	case l.isUntracked() && isOwnParameter && isLarge:
		v.Place = variable.Unavailable("the PDB does not say whether its place holds it or its address")
	default:
		v.Place, v.home = h.place(), h
		isSpilled := l.isParameter || len(l.homes) > 1
		v.NeedsStore = h.wholeScope && h.inMemory && isSpilled && mayBeOptimized
	}
}

// sizePieces limits each piece to one scalar. The records do not say how large a piece is.
func (v *placedLocal) sizePieces() {
	for i := range v.Place.Pieces {
		piece := &v.Place.Pieces[i]
		size := v.Type.ScalarAt(piece.Offset)
		if piece.Place.Kind == variable.InRegister {
			size = min(size, piece.Size)
		} else if v.Type != nil && size == v.Type.Size {
			size = 0 // a part of one scalar, of any size
		}
		piece.Size = size
	}
}
