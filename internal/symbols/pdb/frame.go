package pdb

import (
	"bytes"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// This file reads what a PDB says of code and its frames.

// A frame is what is recorded about the stack frame of one chunk. Its addresses are the original ones.
type frame struct {
	symbol.Range
	isSeparated bool // the chunk is entered by a jump, with the frame already made
	byLLVM      bool

	locals, pushed int64 // in bytes
	mayPushMore    bool  // the compiler may have left its pushes out of the record
	// MSVC's offsets of the first instruction after the prolog, and of the last epilog. LLVM leaves them 0.
	bodyStart, bodyEnd int64

	isPadded, hasAlloca, hasHandlers bool
	paramsByRBP, localsByRBP         bool
}

// A compiler is what made a compiland.
type compiler struct {
	isMicrosofts, isAssembler bool
	countsPushes              bool
	major                     uint32 // its version
}

// readCompiler reads records until nothing more can be learned. The index reports any damage.
func (u *compiland) readCompiler(size uint32) (c compiler) {
	for offset := uint32(4); offset < size && !c.countsPushes; {
		r, err := u.stream.record(offset)
		if err != nil {
			break
		}
		c.note(r)
		offset = r.next
	}
	return c
}

func (c *compiler) note(r record) {
	const masm = 3
	// MSVC 19.15 records no pushes, and 19.32 does. A version between them shows it by recording some.
	const countingVersion = 19<<16 | 32
	switch r.kind {
	case symCompile3:
		c.isAssembler = r.U8() == masm
		r.Skip(13)
		major, minor := uint32(r.U16()), uint32(r.U16())
		r.Skip(4)
		c.isMicrosofts = bytes.HasPrefix(r.CString(), []byte("Microsoft"))
		c.major = major
		c.countsPushes = !c.isMicrosofts || major<<16|minor >= countingVersion
	case symFrameProc:
		r.Skip(12)
		c.countsPushes = c.countsPushes || r.U32() > 0
	}
}

// frameOf returns the frame of a chunk, or false if none is recorded.
func (u *compiland) frameOf(c chunk) (frame, bool) {
	// A longer thunk may have a frame, as the one that loads a delayed import does.
	const longestBareThunk = 16
	f := frame{Range: c.Range, isSeparated: c.record != c.parent}
	made := u.compiler()
	r, err := u.stream.record(c.parent)
	switch {
	case err != nil, r.kind == symSeparatedCode:
		return f, false
	case r.kind == symThunk:
		return f, c.End-c.Begin <= longestBareThunk
	case made.isAssembler: // its record need not describe what the author wrote
		return f, false
	}
	r.Skip(4)
	end := r.U32()
	r.Skip(8)
	f.bodyStart, f.bodyEnd = int64(r.U32()), int64(r.U32())
	f.byLLVM = !made.isMicrosofts && f.bodyStart == 0 && f.bodyEnd == 0
	// In optimized code, MSVC puts the record after those of variables and inlined calls.
	const maxBefore = 1 << 16
	for i := 0; i < maxBefore && r.next < end; i++ {
		r, err = u.stream.record(r.next)
		if err != nil || r.kind == symLocalProc || r.kind == symGlobalProc {
			break
		}
		if r.kind == symFrameProc {
			ok := f.readSizes(&r)
			f.mayPushMore = f.pushed == 0 && !f.byLLVM && !made.countsPushes
			return f, ok
		}
	}
	return f, false
}

// readSizes reads an S_FRAMEPROC record.
func (f *frame) readSizes(r *record) bool {
	const alloca, cppHandlers, structuredHandlers = 1 << 0, 1 << 4, 1 << 6
	const localsShift, paramsShift, baseMask, baseRBP = 14, 16, 3, 2
	f.locals, f.isPadded = int64(r.U32()), r.U32() > 0
	r.Skip(4)
	f.pushed = int64(r.U32())
	r.Skip(6)
	flags := r.U32()
	f.hasAlloca, f.hasHandlers = flags&alloca != 0, flags&(cppHandlers|structuredHandlers) != 0
	f.localsByRBP, f.paramsByRBP = flags>>localsShift&baseMask == baseRBP, flags>>paramsShift&baseMask == baseRBP
	return r.Err() == nil && f.locals%wordSize == 0 && f.pushed%wordSize == 0 && f.pushed <= maxPushed
}

// chunkAt returns the chunk that holds an original RVA. The compiland is nil if there is none.
func (f *File) chunkAt(original uint32) (*compiland, chunk) {
	index, ok := f.compilandAt(original)
	if !ok {
		return nil, chunk{}
	}
	unit := f.compiland(index)
	c, ok := symbol.Find(unit.chunks, original)
	if !ok {
		return nil, chunk{}
	}
	return unit, c
}

// frameAt returns the frame at an address, and the address's offset in its chunk.
func (f *File) frameAt(rva uint32) (found frame, offset int64, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, ok := f.layout.toOriginal.translate(rva)
	if !ok {
		return found, 0, false
	}
	unit, c := f.chunkAt(original)
	if unit == nil {
		return found, 0, false
	}
	found, ok = unit.frameOf(c)
	return found, int64(original - c.Begin), ok
}

// CodeAt implements rule.Outline.
func (f *File) CodeAt(rva uint32) rule.Code {
	code := f.codeByProcedures(rva)
	if code != rule.MaybeCode {
		return code
	}
	for _, label := range f.LabelsAt(rva) {
		if label.Function {
			return rule.FunctionStart
		}
	}
	return rule.MaybeCode
}

func (f *File) codeByProcedures(rva uint32) rule.Code {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, ok := f.layout.toOriginal.translate(rva)
	switch {
	case !ok:
		return rule.MaybeCode
	case f.layout.isData(original):
		return rule.NotCode
	}
	switch unit, c := f.chunkAt(original); {
	case unit == nil:
		return rule.MaybeCode
	case original == c.Begin && c.record == c.parent:
		return rule.FunctionStart
	}
	return rule.InFunction
}
