package crash

import (
	"encoding/binary"
	"slices"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file reads the values of each frame's variables.

const (
	maxFramesWithLocals = 256 // of one thread
	// These are for one dump.
	maxLocalValues = 1 << 19
	maxLocalPlaces = 1 << 12 // different instructions
	maxVetWork     = 1 << 26

	inGuessedFrame = "the frame is a guess"
	inFoldedCode   = "the linker merged this function with others, whose variables these may be"
)

// A localsReader reads the variables of one dump.
type localsReader struct {
	*job
	scopes          map[scopeKey][][]variable.Variable
	values, vetWork int
}

type scopeKey struct {
	rip      uint64
	isReturn bool
}

// readLocals starts with the crashed thread, so that the limits cut others short first.
func (j *job) readLocals() {
	if !j.options.Locals {
		return
	}
	r := localsReader{job: j, scopes: map[scopeKey][][]variable.Variable{}}
	crashed := -1
	if j.report.Crash != nil {
		crashed = j.report.Crash.Thread
		r.readThread(&j.report.Threads[crashed])
	}
	for i := range j.report.Threads {
		if i != crashed {
			r.readThread(&j.report.Threads[i])
		}
	}
}

func (r *localsReader) readThread(t *Thread) {
	for i := range min(len(t.Frames), maxFramesWithLocals+1) {
		f := &t.Frames[i]
		if f.Locals == nil {
			return // it is of 32-bit code, where a stack ends
		}
		machine := frameMachine{dump: r.dump, context: f.Locals.context, isCaller: f.IsReturn}
		f.Locals = nil
		if i+1 < len(t.Frames) && t.Frames[i+1].Locals != nil {
			caller := &t.Frames[i+1]
			if caller.IsReturn && !caller.Guess {
				machine.cfa = caller.Locals.context.GPR[xdata.RSP]
			}
		}
		exhausted := r.values > maxLocalValues || len(r.scopes) > maxLocalPlaces || r.vetWork > maxVetWork
		switch {
		case f.Symbol == nil, r.ctx.Err() != nil:
		case i == maxFramesWithLocals:
			r.warnf("variables are read for only the first %d frames of a thread", maxFramesWithLocals)
		case exhausted:
			r.warnf("the dump has too many variables; those of later frames and threads are left out")
		default:
			machine.base = f.Module.Base
			f.Locals = r.readFrame(f, machine)
		}
	}
}

// readFrame returns nil if no variable is in scope.
func (r *localsReader) readFrame(f *Frame, machine frameMachine) *Locals {
	levels := r.scopeOf(f)
	if !slices.ContainsFunc(levels, func(list []variable.Variable) bool { return len(list) > 0 }) {
		return nil
	}
	reader := variable.Reader{Machine: machine}
	lists := make([][]Variable, len(levels))
	for i, level := range levels {
		for _, v := range level {
			switch {
			case f.Guess:
				v.Place = variable.Unavailable(inGuessedFrame)
			case f.Symbol.Folded:
				v.Place = variable.Unavailable(inFoldedCode)
			case r.values+reader.Work > maxLocalValues:
				v.Place = variable.Unavailable("the dump has too many variables")
			}
			shown := newVariable(reader.Read(&v))
			shown.Parameter = v.Parameter
			lists[i] = append(lists[i], shown)
		}
	}
	r.values += reader.Work
	last := len(lists) - 1
	locals := &Locals{Function: lists[last]}
	if last == len(f.Symbol.Inlines) { // otherwise there is no telling which call has which
		locals.Inlines = lists[:last]
	} else {
		r.warnf("%s: the variables of the calls inlined in %s do not match those calls", f.Module.Name, f.Symbol.Function)
	}
	return locals
}

// scopeOf returns the variables at a named frame's instruction, with the places that the code bears out.
func (r *localsReader) scopeOf(f *Frame) [][]variable.Variable {
	key := scopeKey{f.RIP, f.IsReturn}
	if levels, ok := r.scopes[key]; ok {
		return levels
	}
	m := r.moduleAt(f.Instruction())
	if m == nil {
		m = r.unloadedCodeAt(f.Instruction())
	}
	if m == nil || m.naming == nil {
		return nil
	}
	at := variable.Point{RVA: uint32(f.Instruction() - m.Base), InCall: f.IsReturn}
	levels, err := m.naming.VariablesAt(at)
	if err != nil {
		m.Damaged = true
		r.warnf("%s: %v", m.Name, err)
	}
	if levels == nil {
		return nil
	}
	for i := range levels { // Vet changes them, and a source may keep them
		levels[i] = slices.Clone(levels[i])
	}
	code := variable.Code{Table: m.naming.Table(), Start: at.RVA - f.Symbol.Offset, Bytes: r.dump.Bytes(f.RIP)}
	r.vetWork += variable.Vet(levels, at, code)
	r.scopes[key] = levels
	return levels
}

func newVariable(v variable.Value) Variable {
	shown := Variable{
		Name: v.Name, Type: v.Type, Value: v.Value, Text: v.Text, HasText: v.HasText,
		Truncated: v.Truncated, Unavailable: v.Unavailable,
	}
	for _, member := range v.Members {
		shown.Members = append(shown.Members, newVariable(member))
	}
	return shown
}

// A frameMachine implements variable.Machine.
type frameMachine struct {
	dump      *minidump.Dump
	context   *unwind.Context
	isCaller  bool
	base, cfa uint64 // cfa is 0 if it is not known
}

func (m frameMachine) Register(reg xdata.Reg) []byte {
	lostInCall := m.isCaller && reg != xdata.RSP && !reg.Nonvolatile()
	switch {
	case reg > xdata.XMM15, lostInCall, !m.context.Known(reg):
		return nil
	case reg < xdata.XMM0:
		return binary.LittleEndian.AppendUint64(nil, m.context.GPR[reg])
	}
	halves := m.context.XMM[reg-xdata.XMM0]
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, halves[0]), halves[1])
}

func (m frameMachine) Memory(address uint64) []byte { return m.dump.Bytes(address) }
func (m frameMachine) CFA() (uint64, bool)          { return m.cfa, m.cfa != 0 }
func (m frameMachine) Base() uint64                 { return m.base }
