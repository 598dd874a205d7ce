package resolve

import (
	"math"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// This file is the short proof for code with no entry, as MSVC leaves every function that needs no frame.

const (
	leafReach       = 1 << 11 // how far before and after its first address the proof follows a leaf
	maxLeafBranches = 32      // that wait to be followed
)

// IsPlainLeaf reports whether every path from code with no entry stays in its gap,
// calls nothing and touches nothing of its caller's, and some path returns.
func IsPlainLeaf(t *table.Table, rva uint32) bool {
	if !t.Executable(rva) || t.IsARM64(rva) {
		return false
	}
	begin, end := t.Gap(rva)
	back := min(rva-begin, leafReach)
	code := t.Bytes(rva - back)
	for back > 0 && uint64(len(code)) <= uint64(back) { // its section starts later
		back /= 2
		code = t.Bytes(rva - back)
	}
	l := leafPaths{code: code[:min(uint64(len(code)), uint64(back)+uint64(min(end-rva, leafReach)))]}
	for l.later(int(back)); l.waiting > 0; {
		l.waiting--
		if !l.follow(int(l.starts[l.waiting])) {
			return false
		}
	}
	return l.returns
}

var leafWatch = func() (w x86.Watch) {
	w.Set(flow.Nonvolatile, xdata.RSP, math.MinInt64, math.MaxInt64)
	w.AddTransfers()
	return w
}()

// leafPaths is the paths through a piece of code, by offset.
type leafPaths struct {
	code    []byte
	seen    [2 * leafReach / 8]byte // a bit for each offset that a path has gone on from
	starts  [maxLeafBranches]int32
	waiting int // of starts
	returns bool
}

// later notes a path to follow, and reports whether there is room for it.
func (l *leafPaths) later(at int) bool {
	if at < 0 || at >= len(l.code) || l.waiting == len(l.starts) {
		return false
	}
	l.starts[l.waiting] = int32(at)
	l.waiting++
	return true
}

// follow reports whether one path is a leaf's, up to its end or to where it meets another.
func (l *leafPaths) follow(at int) bool {
	var inst x86.Inst
	for at < len(l.code) {
		if l.seen[at/8]&(1<<(at%8)) != 0 {
			return true
		}
		l.seen[at/8] |= 1 << (at % 8)
		at = x86.Skip(l.code, at, len(l.code), &leafWatch)
		inst.Decode(l.code[at:])
		at += int(inst.Len)
		switch inst.Op {
		case x86.Return:
			l.returns = true
			return true
		case x86.Jump:
			return l.later(at + int(inst.Imm))
		case x86.Branch:
			if !l.later(at + int(inst.Imm)) {
				return false
			}
		case x86.Invalid, x86.Trap, x86.Call, x86.CallVia, x86.JumpVia, x86.ReturnFromInterrupt:
			return false
		}
		if inst.Changes()&(flow.Nonvolatile|1<<xdata.RSP) != 0 || (inst.WritesMemory() && inst.Mem.Base == xdata.RSP) {
			return false
		}
	}
	return false
}
