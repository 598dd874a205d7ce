package xdata

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// A Builder makes the record of one fragment from the directives that an
// assembler would take, given in the order of the code. It picks the shortest
// encoding of each. Its first error is kept for [Builder.Append].
//
// Each method's argument at is an offset from the start of the fragment. As
// with the assemblers, it is the end of the instruction that is described in
// versions 1 and 2, and its start in version 3. Offsets of the wrong sort are
// an error where no code could have them; verify.Function finds the rest.
//
// The zero value builds version 1. A Builder that is reused allocates nothing.
type Builder struct {
	info        Info // Ops and Epilogs are in the order of the code, and epilogs count from the start
	epilogOps   []Op
	handlerData []byte
	scopes      uint32
	position    int
	place       place
	err         error
}

type place uint8

const (
	inProlog place = iota
	inBody
	inEpilog
)

// Reset starts a new record of version 1, 2 or 3.
func (b *Builder) Reset(version uint8) {
	*b = Builder{
		info:        Info{Version: version, Ops: b.info.Ops[:0], Epilogs: b.info.Epilogs[:0]},
		epilogOps:   b.epilogOps[:0],
		handlerData: b.handlerData[:0],
	}
}

// Push describes "push reg" (.seh_pushreg).
func (b *Builder) Push(at int, reg Reg) { b.add(at, Op{Kind: PushReg, Reg: reg}) }

// Push2 describes "push2 first, second", which needs version 3. Give the same order in an epilog.
func (b *Builder) Push2(at int, first, second Reg) {
	op := Op{Kind: Push2, Reg: first, Reg2: second}
	if second == first+1 {
		op.Kind = PushConsecutive
	}
	b.add(at, op)
}

// Alloc describes "sub rsp, size" (.seh_stackalloc).
func (b *Builder) Alloc(at int, size uint32) {
	op := Op{Kind: AllocHuge, Value: size}
	switch {
	case size == 0 || size%8 != 0:
		b.failf(at, "the allocation of %d bytes is not a positive multiple of 8; round it up", size)
	case size <= 128:
		op.Kind = AllocSmall
	case size <= 8*math.MaxUint16:
		op.Kind = AllocLarge
	}
	b.add(at, op)
}

// SetFrame describes "lea reg, [rsp+offset]" (.seh_setframe).
func (b *Builder) SetFrame(at int, reg Reg, offset uint32) {
	switch {
	case offset%16 != 0:
		b.failf(at, "the frame offset %d is not a multiple of 16; round it down", offset)
	case offset > 240:
		b.failf(at, "the frame offset %d is over the limit of 240; point the frame register lower in the frame", offset)
	case reg == RAX || reg == RSP:
		b.failf(at, "%s cannot be the frame register; use rbp or another nonvolatile register", reg)
	case b.place == inProlog && slices.ContainsFunc(b.info.Ops, func(op Op) bool { return op.Kind == SetFrame }):
		b.failf(at, "the frame register is already set; a function has only one")
	case b.place == inProlog && b.info.Version < 3:
		b.info.FrameReg, b.info.FrameOffset = reg, offset
	}
	b.add(at, Op{Kind: SetFrame, Reg: reg, Value: offset})
}

// SaveReg describes a store of reg at offset from the bottom of the fixed frame (.seh_savereg).
func (b *Builder) SaveReg(at int, reg Reg, offset uint32) {
	b.save(at, Op{Kind: SaveReg, Reg: reg, Value: offset}, SaveRegFar)
}

// SaveXMM is like SaveReg, for all 16 bytes of an XMM register (.seh_savexmm).
func (b *Builder) SaveXMM(at int, reg Reg, offset uint32) {
	b.save(at, Op{Kind: SaveXMM, Reg: reg, Value: offset}, SaveXMMFar)
}

func (b *Builder) save(at int, op Op, far Kind) {
	scale := forms[op.Kind].scale
	if op.Value%scale != 0 {
		b.failf(at, "%s is saved at %d, which is not a multiple of %d; move its slot", op.Reg, op.Value, scale)
	}
	if op.Value/scale > math.MaxUint16 {
		op.Kind = far
	}
	b.add(at, op)
}

// MachineFrame describes the frame that the processor pushed before the first instruction (.seh_pushframe).
func (b *Builder) MachineFrame(at int, errorCode bool) {
	if b.place == inProlog && len(b.info.Ops) > 0 {
		b.failf(at, "a machine frame must be the first operation; describe it before the others")
	}
	op := Op{Kind: MachineFrame}
	if errorCode {
		op.Value = 1
	}
	b.add(at, op)
}

// EndProlog marks the end of the prolog's last instruction (.seh_endprologue).
func (b *Builder) EndProlog(at int) {
	if !b.advance(at, inProlog, inBody, "the prolog has already ended") {
		return
	}
	b.info.PrologSize = uint16(at)
	if b.info.Version == 3 {
		b.checkStarts("prolog", b.info.Ops, 0, at)
	} else {
		b.checkEnds(b.info.Ops)
	}
}

// BeginEpilog marks the start of an epilog, which version 1 does not store.
// In version 2 that is the first instruction after the deallocation. In version
// 3 it is the first that undoes the prolog; describe each of those next, with
// the method that would describe its inverse: Push for a pop.
func (b *Builder) BeginEpilog(at int) {
	if b.advance(at, inBody, inEpilog, "an epilog begins inside the prolog or another epilog; end that first") {
		b.info.Epilogs = append(b.info.Epilogs, Epilog{Offset: int32(at)})
	}
}

// EndEpilog marks the start of the ret or jmp that ends an epilog.
func (b *Builder) EndEpilog(at int) { b.endEpilog(at, false) }

// EndEpilogToParent is EndEpilog for a version 3 epilog of a chained fragment that jumps back to its parent.
func (b *Builder) EndEpilogToParent(at int) {
	if b.info.Version != 3 {
		b.failf(at, "only version 3 describes a return to the parent fragment; leave this epilog out")
	}
	b.endEpilog(at, true)
}

func (b *Builder) endEpilog(at int, toParent bool) {
	if b.advance(at, inEpilog, inBody, "no epilog has begun; call BeginEpilog first") {
		e := &b.info.Epilogs[len(b.info.Epilogs)-1]
		e.Size, e.ToParent = uint32(at-int(e.Offset)+1), toParent
		b.checkStarts("epilog", e.Ops, int(e.Offset), at)
	}
}

// Handler names the function's handler and its data (.seh_handler). Flags is
// FlagExceptionHandler, FlagUnwindHandler or both.
func (b *Builder) Handler(rva uint32, flags Flags, data []byte) {
	if flags == 0 || flags&^(FlagExceptionHandler|FlagUnwindHandler) != 0 {
		b.failf(b.position, "a handler needs FlagExceptionHandler, FlagUnwindHandler or both, and no other flag")
	}
	b.info.Flags |= flags
	b.info.Handler, b.handlerData, b.scopes = rva, append(b.handlerData[:0], data...), 0
}

// Scope adds a guarded range of RVAs to the scope table that
// __C_specific_handler takes as its data. Call Handler first, without data, and
// add inner scopes before outer ones. For __except, handler is the filter's RVA
// or 1 for always, and target is where execution resumes. For __finally, handler
// is the funclet's RVA and target is 0.
func (b *Builder) Scope(begin, end, handler, target uint32) {
	hasOtherData := b.scopes == 0 && len(b.handlerData) > 0
	switch {
	case b.info.Flags&(FlagExceptionHandler|FlagUnwindHandler) == 0 || hasOtherData:
		b.failf(b.position, "a scope needs a handler that has no other data; call Handler first, with nil")
		return
	case begin >= end:
		b.failf(b.position, "the scope from %#x to %#x is empty; its end is exclusive", begin, end)
	case b.scopes == 0:
		b.handlerData = le.AppendUint32(b.handlerData, 0)
	}
	if b.err == nil {
		b.scopes++
		le.PutUint32(b.handlerData, b.scopes)
		for _, field := range [...]uint32{begin, end, handler, target} {
			b.handlerData = le.AppendUint32(b.handlerData, field)
		}
	}
}

// Chain makes the fragment a continuation of parent (.seh_startchained). Before
// version 3 the record must repeat the frame register and offset of its
// primary: pass RAX and 0 if there is none.
func (b *Builder) Chain(parent Function, frameReg Reg, frameOffset uint32) {
	b.info.Flags |= FlagChained
	b.info.Chained = parent
	if b.info.Version < 3 {
		b.info.FrameReg, b.info.FrameOffset = frameReg, frameOffset
	}
}

// Append appends to dst the record of a fragment that has codeSize bytes, and
// then its handler's data. The record must be stored at a multiple of 4.
func (b *Builder) Append(dst []byte, codeSize int) ([]byte, error) {
	if err := cmp.Or(b.err, b.checkWhole(codeSize)); err != nil {
		return dst, err
	}
	info := b.info
	info.Version = max(info.Version, 1)
	if info.Version == 1 {
		info.Epilogs = nil
	}
	// Records list things last first. Turn the builder's own slices, and turn them back after.
	turn(&info, -int32(codeSize))
	defer turn(&info, int32(codeSize))
	out, err := info.Append(dst)
	if len(out)-len(dst) == headerSize {
		out = le.AppendUint32(out, 0) // Microsoft's documentation asks for 8 bytes at least
	}
	if err != nil {
		return dst, err
	}
	return append(out, b.handlerData...), nil
}

func turn(info *Info, shift int32) {
	slices.Reverse(info.Ops)
	slices.Reverse(info.Epilogs)
	for i := range info.Epilogs {
		info.Epilogs[i].Offset += shift
	}
}

func (b *Builder) checkWhole(codeSize int) error {
	chained := b.info.IsChained()
	lacksLastReturn := len(b.info.Epilogs) > 0 && codeSize == b.position
	switch {
	case b.place == inProlog && len(b.info.Ops) > 0:
		return errors.New("the prolog has no end; call EndProlog")
	case b.place == inEpilog:
		return errors.New("the last epilog has no end; call EndEpilog")
	case codeSize > math.MaxInt32 || codeSize < b.position || lacksLastReturn:
		return fmt.Errorf("the fragment's size %d does not cover offset %d; pass the size of all its code",
			codeSize, b.position)
	case chained && b.info.Flags != FlagChained:
		return errors.New("a chained record cannot have a handler; give it to the primary record")
	case !chained && slices.ContainsFunc(b.info.Epilogs, func(e Epilog) bool { return e.ToParent }):
		return errors.New("an epilog returns to the parent, but there is none; call Chain")
	case !chained || b.info.Version == 3:
		return nil
	}
	for _, op := range b.info.Ops {
		if op.Kind != SaveReg && op.Kind != SaveRegFar && !op.Kind.savesXMM() {
			return fmt.Errorf("a chained fragment cannot push, allocate or set the frame (%s at offset %d); "+
				"reserve the space in the primary and use SaveReg", forms[op.Kind].name, op.Offset)
		}
	}
	return nil
}

func (b *Builder) add(at int, op Op) {
	if err := op.check(max(b.info.Version, 1)); err != nil {
		b.failf(at, "%s: %w", forms[op.Kind].name, err)
	}
	if b.place != inEpilog {
		if b.advance(at, inProlog, inProlog, "the prolog has ended; describe later saves in a chained fragment") {
			op.Offset = uint16(at)
			b.info.Ops = append(b.info.Ops, op)
		}
		return
	}
	if !b.advance(at, inEpilog, inEpilog, "") || b.info.Version < 3 {
		return
	}
	e := &b.info.Epilogs[len(b.info.Epilogs)-1]
	op.Offset = uint16(at - int(e.Offset))
	b.epilogOps = append(b.epilogOps, op)
	e.Ops = b.epilogOps[len(b.epilogOps)-len(e.Ops)-1:]
}

// advance moves to an offset and from one part of the function to another, and reports whether all is well.
func (b *Builder) advance(at int, from, to place, misplaced string) bool {
	switch {
	case b.place != from:
		b.failf(at, "%s", misplaced)
	case at < b.position:
		b.failf(at, "offsets may not go back from %d; follow the order of the code", b.position)
	case from == inProlog && b.info.Version < 3 && at > maxProlog:
		b.failf(at, "the prolog is over the limit of %d bytes; "+
			"shorten it, move saves to a chained fragment, or use version 3", maxProlog)
	case from == inProlog && at > math.MaxUint16:
		b.failf(at, "the prolog is over the limit of %d bytes; move saves to a chained fragment", math.MaxUint16)
	}
	b.position, b.place = at, to
	return b.err == nil
}

func (b *Builder) failf(at int, format string, args ...any) {
	if b.err == nil {
		b.err = fmt.Errorf("at offset %d: %w", at, fmt.Errorf(format, args...))
	}
}
