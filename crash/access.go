package crash

import (
	"slices"
	"strings"

	"golang.org/x/arch/x86/x86asm"

	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file works out what memory an instruction touches.

// An accessType has minidump-stackwalk's values. It is empty if unknown.
type accessType string

const (
	reads     accessType = "read"
	writes    accessType = "write"
	readWrite accessType = "readwrite"
)

// A memoryAccess is one read or write.
type memoryAccess struct {
	address uint64
	size    uint64 // zero if unknown
	how     accessType
	operand x86.Mem // what the address was made from
}

// covers reports whether an address is among the bytes accessed.
func (a *memoryAccess) covers(address uint64) bool {
	const widest = 64
	if a.size == 0 {
		return address-a.address < widest
	}
	return address-a.address < a.size
}

// isCanonical reports whether the top 17 bits of an address are alike, as the processor demands.
func isCanonical(address uint64) bool { return uint64(int64(address<<16)>>16) == address }

// addressOf evaluates the operand of an instruction that ends at next.
func addressOf(m x86.Mem, c *unwind.Context, next uint64) (address uint64, known bool) {
	address = uint64(int64(m.Disp))
	switch {
	case !m.Known:
		return 0, false
	case m.Base == x86.RIP:
		address += next
	case m.Base == x86.None:
	case !c.Known(m.Base):
		return 0, false
	default:
		address += c.GPR[m.Base]
	}
	if m.Index == x86.None {
		return address, true
	}
	return address + c.GPR[m.Index]*uint64(m.Scale), c.Known(m.Index)
}

func through(reg xdata.Reg, offset int32) x86.Mem {
	return x86.Mem{Base: reg, Index: x86.None, Disp: offset, Known: true}
}

// memoryAccesses lists what the instruction at the start of code touches. It returns nil
// if an address cannot be told, and an empty list for an instruction that touches nothing.
func memoryAccesses(code []byte, c *unwind.Context) []memoryAccess {
	var inst x86.Inst
	inst.Decode(code)
	if inst.Op == x86.Invalid {
		return nil
	}
	var padded [2 * x86.MaxLen]byte // x86asm reads ahead
	copy(padded[:], code[:inst.Len])
	decoded, err := x86asm.Decode(padded[:], 64)
	if err != nil || decoded.Op == 0 || decoded.Len != int(inst.Len) {
		return nil
	}
	list := stringAccesses(&decoded)
	if list == nil {
		list = append(operandAccesses(&inst, &decoded), stackAccesses(&inst)...)
	}
	for i := range list {
		address, known := addressOf(list[i].operand, c, c.RIP+uint64(inst.Len))
		if !known {
			return nil
		}
		list[i].address = address
	}
	return list
}

func operandAccesses(inst *x86.Inst, decoded *x86asm.Inst) []memoryAccess {
	position := slices.IndexFunc(decoded.Args[:], func(arg x86asm.Arg) bool {
		_, isMemory := arg.(x86asm.Mem)
		return isMemory
	})
	name := decoded.Op.String()
	if position < 0 || hasAnyPrefix(name, "LEA NOP PREFETCH") {
		return []memoryAccess{}
	}
	access := memoryAccess{size: uint64(decoded.MemBytes), operand: inst.Mem}
	switch {
	case hasAnyPrefix(name, "XCHG XADD CMPXCHG BTS BTR BTC"):
		access.how = readWrite
	case position > 0, hasAnyPrefix(name, "CMP TEST BT PUSH CALL JMP MUL IMUL DIV IDIV FLD FILD"):
		access.how = reads
	case hasAnyPrefix(name, "MOV VMOV SET POP FST FIST PEXTR VPEXTR EXTRACT VEXTRACT"):
		access.how = writes
	case hasAnyPrefix(name, "ADD ADC SUB SBB AND OR XOR INC DEC NEG NOT SHL SHR SAR ROL ROR RCL RCR"):
		access.how = readWrite
	}
	return []memoryAccess{access}
}

func hasAnyPrefix(name, prefixes string) bool {
	startsName := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
	return slices.ContainsFunc(strings.Fields(prefixes), startsName)
}

// stringAccesses is for the instructions that step RSI and RDI. It returns nil for any other.
func stringAccesses(decoded *x86asm.Inst) []memoryAccess {
	name := decoded.Op.String()
	const stem = len("MOVS")
	if len(name) != stem+1 {
		return nil
	}
	size := map[byte]uint64{'B': 1, 'W': 2, 'D': 4, 'Q': 8}[name[stem]]
	source := memoryAccess{size: size, how: reads, operand: through(xdata.RSI, 0)}
	compared := memoryAccess{size: size, how: reads, operand: through(xdata.RDI, 0)}
	target := memoryAccess{size: size, how: writes, operand: through(xdata.RDI, 0)}
	if size == 0 || decoded.AddrSize != 64 {
		return nil
	}
	return map[string][]memoryAccess{
		"MOVS": {source, target}, "CMPS": {source, compared}, "LODS": {source}, "SCAS": {compared}, "STOS": {target},
	}[name[:stem]]
}

func stackAccesses(inst *x86.Inst) []memoryAccess {
	switch inst.Op {
	case x86.Push, x86.Call, x86.CallVia:
		return []memoryAccess{{size: 8, how: writes, operand: through(xdata.RSP, -8)}}
	case x86.Pop, x86.Return:
		return []memoryAccess{{size: 8, how: reads, operand: through(xdata.RSP, 0)}}
	case x86.Leave:
		return []memoryAccess{{size: 8, how: reads, operand: through(xdata.RBP, 0)}}
	}
	return nil
}
