package pdb

import (
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/xdata"
)

// This file reads the records of a procedure's variables. places.go says what they mean at one instruction.

const (
	symEnd            = 0x0006
	symBlock          = 0x1103
	symRegister       = 0x1106
	symConstant       = 0x1107
	symFrameRelative  = 0x110b // S_BPREL32
	symStatic         = 0x110c
	symRelative       = 0x1111 // S_REGREL32
	symLocal          = 0x113e
	symRangeRegister  = 0x1141 // the S_DEFRANGE family, which follows an S_LOCAL
	symRangeFrame     = 0x1142
	symRangePiece     = 0x1143
	symRangeFullScope = 0x1144
	symRangeRelative  = 0x1145
	symProcEnd        = 0x114f
	symFileStatic     = 0x1153

	maxProcedureRecords = 1 << 17
	maxGaps             = 1 << 18 // of one procedure
)

// A block is a procedure, a block of its source, or an inlined call.
type block struct {
	ranges   []symbol.Range
	depth    int  // among all blocks
	level    int  // among inlined calls; 0 in the procedure itself
	isActive bool // the instruction is in it
}

// A local is the record of one variable, with its homes.
type local struct {
	kind        uint16
	name        string
	typ         uint32
	isParameter bool
	block       *block
	homes       []home
	number      uint64 // a constant's value, or a static's original RVA
}

// A home is a place that a variable has in some ranges of code.
type home struct {
	ranges     []symbol.Range
	register   registerPart
	inMemory   bool // at the register plus offset
	byFrame    bool // likewise, and S_FRAMEPROC names the register
	offset     int64
	wholeScope bool // the ranges are those of the block, for lack of exact ones
	isPiece    bool
	within     uint64 // where a piece lies in the variable
}

// A routine is what is recorded about the variables of one procedure. Its addresses are the original ones.
type routine struct {
	unit  *compiland
	chunk chunk
	rva   uint32

	typ                uint32
	bodyStart, bodyEnd uint32 // as in a frame
	hasRanges          bool   // it is optimized, and has S_LOCAL records where the compiler kept track
	localBase          registerPart
	parameterBase      registerPart

	locals []*local
	levels int // the inlined calls that are active

	open    []*block
	current *local // what a range record belongs to, or nil
	gaps    int
}

func (u *compiland) readRoutine(c chunk, rva uint32) (*routine, error) {
	const optimizedInfo = 0x80
	p := &routine{unit: u, chunk: c, rva: rva}
	r, err := u.stream.record(c.parent)
	if err != nil || r.kind == symThunk || r.kind == symSeparatedCode {
		return p, err
	}
	r.Skip(4)
	end := r.U32()
	r.Skip(8)
	p.bodyStart, p.bodyEnd, p.typ = r.U32(), r.U32(), r.U32()
	r.Skip(6)
	p.hasRanges = r.U8()&optimizedInfo != 0
	p.open = []*block{{ranges: []symbol.Range{c.Range}, isActive: true}}
	for count := 0; r.next < end && len(p.open) > 0; count++ {
		offset := r.next
		if count == maxProcedureRecords || p.gaps > maxGaps {
			return p, u.stream.errorf("the procedure at offset %#x has too many records of variables", c.parent)
		}
		r, err = u.stream.record(offset)
		if err != nil {
			return p, err
		}
		p.read(&r)
		if r.Err() != nil {
			return p, u.stream.errorf("the record at offset %#x: %w", offset, r.Err())
		}
	}
	return p, nil
}

func (p *routine) read(r *record) {
	switch r.kind {
	case symFrameProc:
		const localsShift, parametersShift = 14, 16
		bases := [4]registerPart{1: {xdata.RSP, 0, 8}, 2: {xdata.RBP, 0, 8}, 3: {xdata.R13, 0, 8}}
		r.Skip(22)
		flags := r.U32()
		p.localBase, p.parameterBase = bases[flags>>localsShift&3], bases[flags>>parametersShift&3]
	case symBlock:
		r.Skip(8)
		size, offset := r.U32(), r.U32()
		p.enter(p.rangeAt(r.U16(), offset, size), false)
	case symInlineSite, symInlineSite2:
		p.enter(p.inlinedRanges(*r), true)
	case symSeparatedCode, symThunk, symLocalProc, symGlobalProc, symLocalProcID, symGlobalProcID:
		p.enter(nil, false)
	case symEnd, symProcEnd, symInlineSiteEnd:
		p.open, p.current = p.open[:len(p.open)-1], nil
	case symLocal, symRelative, symFrameRelative, symRegister, symConstant, symStatic:
		p.readLocal(r)
	case symFileStatic:
		p.current = nil
	case symRangeRegister, symRangeFrame, symRangePiece, symRangeFullScope, symRangeRelative:
		p.readHome(r)
	}
}

func (p *routine) rangeAt(section uint16, offset, size uint32) []symbol.Range {
	begin, ok := p.unit.file.layout.rva(section, offset)
	if !ok {
		return nil
	}
	return []symbol.Range{{Begin: begin, End: begin + size}}
}

func (p *routine) inlinedRanges(r record) (ranges []symbol.Range) {
	r.Skip(8)
	id := r.U32()
	if r.kind == symInlineSite2 {
		r.Skip(4)
	}
	for _, line := range p.unit.annotatedLines(&r.Cursor, p.unit.inlinees[id], p.chunk) {
		ranges = append(ranges, line.Range)
	}
	p.gaps += len(ranges)
	return ranges
}

func covers(ranges []symbol.Range, rva uint32) bool {
	return slices.ContainsFunc(ranges, func(r symbol.Range) bool { return r.Contains(rva) })
}

func (p *routine) enter(ranges []symbol.Range, isCall bool) {
	outer := p.open[len(p.open)-1]
	b := &block{ranges, outer.depth + 1, outer.level, outer.isActive && covers(ranges, p.rva)}
	if isCall {
		// Of two calls that claim an instruction, the first has it, as it has the frame's name.
		b.level, b.isActive = outer.level+1, b.isActive && p.levels == outer.level
	}
	if b.isActive {
		p.levels = max(p.levels, b.level)
	}
	p.open, p.current = append(p.open, b), nil
}

func (p *routine) readLocal(r *record) {
	const parameter, cachedGlobal = 1, 0x200 | 0x400
	l := &local{kind: r.kind, block: p.open[len(p.open)-1]}
	everywhere := home{ranges: l.block.ranges, wholeScope: true, inMemory: true}
	var flags uint16
	switch r.kind {
	case symLocal:
		l.typ, flags = r.U32(), r.U16()
		l.isParameter, p.hasRanges = flags&parameter != 0, true
	case symRelative:
		everywhere.offset, l.typ, everywhere.register = int64(int32(r.U32())), r.U32(), readRegister(r.U16())
		l.homes = []home{everywhere}
	case symFrameRelative:
		everywhere.offset, l.typ, everywhere.register = int64(int32(r.U32())), r.U32(), registerPart{xdata.RBP, 0, 8}
		l.homes = []home{everywhere}
	case symRegister:
		l.typ, everywhere.register, everywhere.inMemory = r.U32(), readRegister(r.U16()), false
		l.homes = []home{everywhere}
	case symConstant:
		l.typ = r.U32()
		value := *r
		l.number, r.Cursor = value.number(), value.Cursor
		if r.Err() != nil { // one that is no integer is left out, and is no damage
			*r = record{next: r.next}
		}
	case symStatic:
		l.typ = r.U32()
		offset := r.U32()
		rva, _ := p.unit.file.layout.rva(r.U16(), offset)
		l.number = uint64(rva)
	}
	p.current = nil
	if r.kind == 0 {
		return
	}
	l.name = string(r.CString())
	// MSVC also records its own variables, such as __$ReturnUdt, and its jump tables, which have no name.
	isCompilers := l.name == "" || strings.HasPrefix(l.name, "__$")
	if r.Err() != nil || isCompilers || flags&cachedGlobal != 0 {
		return
	}
	p.locals = append(p.locals, l)
	if r.kind == symLocal {
		p.current = l
	}
}

func (p *routine) readHome(r *record) {
	const withinMask, isPiece, withinShift = 0xfff, 1, 4
	const onSomePaths = 1 // MSVC: the register holds the variable only if control came by certain paths
	if p.current == nil {
		return
	}
	var h home
	var attributes uint16
	switch r.kind {
	case symRangeRegister:
		h.register, attributes = readRegister(r.U16()), r.U16()
	case symRangePiece:
		h.register, attributes, h.within, h.isPiece = readRegister(r.U16()), r.U16(), uint64(r.U32()&withinMask), true
	case symRangeFrame, symRangeFullScope:
		h.offset, h.inMemory, h.byFrame = int64(int32(r.U32())), true, true
	case symRangeRelative:
		h.register, h.inMemory = readRegister(r.U16()), true
		flags := r.U16()
		h.isPiece, h.within, h.offset = flags&isPiece != 0, uint64(flags>>withinShift), int64(int32(r.U32()))
	}
	if r.kind == symRangeFullScope {
		h.ranges, h.wholeScope = p.current.block.ranges, true
	} else if attributes&onSomePaths == 0 {
		h.ranges = p.readRanges(r)
	}
	if r.Err() == nil {
		p.current.homes = append(p.current.homes, h)
	}
}

// readRanges reads a range, and takes out the gaps that follow it.
func (p *routine) readRanges(r *record) (ranges []symbol.Range) {
	offset, section, size := r.U32(), r.U16(), uint32(r.U16())
	whole := p.rangeAt(section, offset, size)
	if whole == nil {
		return nil
	}
	var gaps []symbol.Range
	for r.Len() >= 4 {
		begin := whole[0].Begin + uint32(r.U16())
		gaps = append(gaps, symbol.Range{Begin: begin, End: begin + uint32(r.U16())})
	}
	p.gaps += len(gaps)
	symbol.Sort(gaps)
	rest := whole[0]
	for _, gap := range gaps {
		ranges = append(ranges, symbol.Range{Begin: rest.Begin, End: min(gap.Begin, rest.End)})
		rest.Begin = max(rest.Begin, gap.End)
	}
	return append(ranges, rest)
}
