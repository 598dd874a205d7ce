package x86

import (
	"encoding/binary"

	"github.com/unwind64/unwind64/xdata"
)

// This file passes over the commonest instructions without decoding them, for a caller that looks for a few others.
// No processor can predict what the next instruction is like, so Skip looks up and masks where a decoder branches.

// A Watch says which instructions Skip must stop at, besides those that it does not know.
type Watch struct {
	stopsAt  [16]traits // by the low half of a REX prefix
	base     xdata.Reg
	from, to int64
	rspAt    int64 // where RSP points, counted from base
}

// The bits of a REX prefix, 0100WRXB. R, X and B are the fourth bit of ModRM.reg, of the index, and of ModRM.rm.
const skipW, skipR, skipX, skipB = 8, 4, 2, 1

// Set makes a watch for writes of some registers and of RSP, and for stores to [base+n], with n from from up to to.
// It takes RSP to equal base.
func (w *Watch) Set(writes uint64, base xdata.Reg, from, to int64) {
	w.base, w.from, w.to, w.rspAt = base, from, to, 0
	writes |= 1 << xdata.RSP
	// Without REX, the bytes 4 to 7 are AH to BH, and so part of the registers 0 to 3.
	writes |= writes & 0x0f << 4
	var byReg, byRM [2]traits // by the fourth bit of the number
	for half := range 2 {
		general, vector := traits(uint8(writes>>(8*half))), traits(uint8(writes>>xdata.XMM0>>(8*half)))
		byReg[half] = general<<writesReg | vector<<writesVectorReg
		byRM[half] = general<<writesRM | vector<<writesVectorRM
		if from < to {
			byRM[half] |= (traits(uint8(uint64(1)<<base>>(8*half))) | 1<<sibFollows) << storesBy
		}
	}
	for rex := range w.stopsAt {
		w.stopsAt[rex] = byReg[rex/skipR%2] | byRM[rex/skipB%2] | everyNumber<<unknownFor | mayIndexTable
		if rex&skipW != 0 {
			w.stopsAt[rex] |= growsIfWide
		}
	}
}

// PlaceRSP says that RSP points at [base+offset], so that stores by RSP are watched at the right place.
func (w *Watch) PlaceRSP(offset int64) { w.rspAt = offset }

// AddTransfers makes a watch stop at branches, calls and traps too.
func (w *Watch) AddTransfers() {
	for rex := range w.stopsAt {
		w.stopsAt[rex] |= transfers
	}
}

// Skip passes over the instructions that a watch does not stop at, and returns the offset in code where it stopped:
// at the limit or past it, if at no instruction. It stops at every jump, return, push and pop,
// and at any index with a displacement of 32 bits, as into a jump table. It may stop sooner.
func Skip(code []byte, at, limit int, w *Watch) int {
	const reach = 16 // more than the longest known form
	for limit = min(limit, len(code)-reach); at < limit; {
		bytes := binary.LittleEndian.Uint64(code[at:]) // shifted out as they are read
		var prefixes uint64
		var refused traits
		if selectsForm[byte(bytes)] { // this is rare enough for a branch
			prefixes, refused, bytes = 1, takesNoPrefix, bytes>>8
		}
		hasREX := oneIf(bytes&0xf0 == 0x40)
		rex := bytes & 0x0f & -hasREX
		bytes >>= 8 * hasREX
		escapes := oneIf(byte(bytes) == 0x0f)
		bytes >>= 8 * escapes
		prefixes += hasREX + escapes

		f := &forms[escapes][byte(bytes)]
		has := f.ofModRM&modRMTraits[byte(bytes>>8)] | f.always
		const aboutMemory = everyNumber<<storesBy | mayIndexTable
		if stops := has & (w.stopsAt[rex] | refused); stops != 0 {
			if stops&^aboutMemory != 0 || w.stopsAtOperand(code[at+int(prefixes)+1:], rex, stops&^mayIndexTable != 0) {
				break
			}
		}
		at += int(prefixes + f.size + uint64(has>>operandSize))
	}
	return at
}

// stopsAtOperand reports whether a memory operand, from its ModRM byte on, indexes a table or is a watched store.
func (w *Watch) stopsAtOperand(operand []byte, rex uint64, stores bool) bool {
	mod, base, rest := operand[0]>>6, operand[0]&7, operand[1:]
	if base == sibFollows {
		index := rest[0] >> 3 & 7
		base, rest = rest[0]&7, rest[1:]
		isIndexed := xdata.Reg(index) != xdata.RSP || rex&skipX != 0
		if (mod == modDisp32 && isIndexed) || (mod == modNoDisp && base == noBase) {
			return true
		}
	}
	var offset int64
	switch mod {
	case modDisp8:
		offset = int64(int8(rest[0]))
	case modDisp32:
		offset = int64(int32(binary.LittleEndian.Uint32(rest)))
	}
	reg := xdata.Reg(base) + 8*xdata.Reg(rex&skipB)
	if reg == xdata.RSP {
		reg, offset = w.base, offset+w.rspAt
	}
	return w.from <= offset && offset < w.to && stores && reg == w.base
}

// oneIf is compiled without a branch.
func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}
