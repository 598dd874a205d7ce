package flow_test

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// This file is a tiny assembler and interpreter. Each instruction is made together with
// what it does to a machine, so that nothing is shared with the decoder under test.

const (
	rax, rcx, rdx, rsp, rbp = xdata.RAX, xdata.RCX, xdata.RDX, xdata.RSP, xdata.RBP
	r10, r11                = xdata.R10, xdata.R11

	tablesAt  = synth.CodeAt + 0x4000
	elsewhere = 0x100000 // the address of every other function
	homeSpace = 0x20
)

type machine struct {
	rip    uint32 // while an instruction runs, that of the next
	regs   [xdata.XMM15 + 1]uint64
	upper  [xdata.XMM15 + 1]uint64 // the upper halves of the XMM registers
	stack  map[uint64]uint64
	random *rand.Rand
}

func (m *machine) push(v uint64) {
	m.regs[rsp] -= 8
	m.stack[m.regs[rsp]] = v
}

func (m *machine) pop() uint64 {
	m.regs[rsp] += 8
	return m.stack[m.regs[rsp]-8]
}

func (m *machine) at(base xdata.Reg, offset int) uint64 { return m.regs[base] + uint64(offset) }

func (m *machine) scramble(reg xdata.Reg) {
	m.regs[reg] = m.random.Uint64()
	if reg >= xdata.XMM0 {
		m.upper[reg] = m.random.Uint64()
	}
}

// callee does all that the calling convention allows a function to do.
func (m *machine) callee() {
	for reg := range xdata.XMM15 + 1 {
		if reg != rsp && !slices.Contains(preserved, reg) {
			m.scramble(reg)
		}
	}
	for address := range m.stack {
		if address < m.regs[rsp]+homeSpace {
			delete(m.stack, address)
		}
	}
}

var preserved = []xdata.Reg{
	xdata.RBX, rbp, xdata.RSI, xdata.RDI, xdata.R12, xdata.R13, xdata.R14, xdata.R15,
	xdata.XMM6, xdata.XMM6 + 1, xdata.XMM6 + 2, xdata.XMM6 + 3, xdata.XMM6 + 4,
	xdata.XMM6 + 5, xdata.XMM6 + 6, xdata.XMM6 + 7, xdata.XMM6 + 8, xdata.XMM15,
}

type assembler struct {
	code, tables []byte
	effects      map[uint32]func(*machine)
	fixups       []func() // they run when all labels have their addresses
}

func (a *assembler) here() uint32 { return synth.CodeAt + uint32(len(a.code)) }

func (a *assembler) emit(effect func(*machine), code ...byte) {
	rva := a.here()
	a.code = append(a.code, code...)
	next := a.here()
	a.effects[rva] = func(m *machine) {
		m.rip = next
		effect(m)
	}
}

func with32(n int, code ...byte) []byte { return binary.LittleEndian.AppendUint32(code, uint32(n)) }

// rexW returns a REX.W prefix with the fourth bits of the registers in the reg and r/m fields.
func rexW(reg, rm xdata.Reg) byte { return byte(0x48 | reg&8>>1 | rm&8>>3) }

func direct(reg, rm xdata.Reg) byte { return byte(0xc0 | reg&7<<3 | rm&7) }

// memory encodes an instruction on a register and [base+offset], always with a SIB byte and 32 bits of offset.
func memory(reg, base xdata.Reg, offset int, opcode ...byte) []byte {
	modRM, sib := byte(0x84|reg&7<<3), byte(0x20|base&7)
	return with32(offset, slices.Concat([]byte{rexW(reg, base)}, opcode, []byte{modRM, sib})...)
}

func (a *assembler) push(reg xdata.Reg) {
	a.emit(func(m *machine) { m.push(m.regs[reg]) }, rexW(0, reg), byte(0x50|reg&7))
}

func (a *assembler) pop(reg xdata.Reg) {
	a.emit(func(m *machine) { m.regs[reg] = m.pop() }, rexW(0, reg), byte(0x58|reg&7))
}

// pair encodes push2 or pop2, whose EVEX prefix holds the first register and the second's fourth bit, inverted.
func pair(first, second xdata.Reg, opcode byte, group xdata.Reg) []byte {
	return []byte{0x62, byte(0xf4 ^ second&8<<2), byte(0x7c ^ first<<3), 0x18, opcode, direct(group, second)}
}

func (a *assembler) push2(first, second xdata.Reg) {
	a.emit(func(m *machine) { m.push(m.regs[first]); m.push(m.regs[second]) }, pair(first, second, 0xff, 6)...)
}

func (a *assembler) pop2(first, second xdata.Reg) {
	a.emit(func(m *machine) { m.regs[first] = m.pop(); m.regs[second] = m.pop() }, pair(first, second, 0x8f, 0)...)
}

func (a *assembler) move(dst, src xdata.Reg) {
	a.emit(func(m *machine) { m.regs[dst] = m.regs[src] }, rexW(dst, src), 0x8b, direct(dst, src))
}

func (a *assembler) moveImmediate(dst xdata.Reg, n int) {
	a.emit(func(m *machine) { m.regs[dst] = uint64(n) }, with32(n, rexW(0, dst), 0xc7, direct(0, dst))...)
}

func (a *assembler) lea(dst, base xdata.Reg, offset int) {
	a.emit(func(m *machine) { m.regs[dst] = m.at(base, offset) }, memory(dst, base, offset, 0x8d)...)
}

func (a *assembler) store(base xdata.Reg, offset int, src xdata.Reg) {
	code := memory(src, base, offset, 0x89)
	if src >= xdata.XMM0 {
		code = memory(src, base, offset, 0x0f, 0x11) // movups
	}
	a.emit(func(m *machine) {
		m.stack[m.at(base, offset)] = m.regs[src]
		if src >= xdata.XMM0 {
			m.stack[m.at(base, offset+8)] = m.upper[src]
		}
	}, code...)
}

func (a *assembler) load(dst, base xdata.Reg, offset int) {
	code := memory(dst, base, offset, 0x8b)
	if dst >= xdata.XMM0 {
		code = memory(dst, base, offset, 0x0f, 0x10) // movups
	}
	a.emit(func(m *machine) {
		if dst >= xdata.XMM0 {
			m.upper[dst] = m.stack[m.at(base, offset+8)]
		}
		m.regs[dst] = m.stack[m.at(base, offset)]
	}, code...)
}

// clobber loads a register from [r8], which stands for any input.
func (a *assembler) clobber(reg xdata.Reg) {
	code := memory(reg, xdata.R8, 0, 0x8b)
	if reg >= xdata.XMM0 {
		code = memory(reg, xdata.R8, 0, 0x0f, 0x10)
	}
	a.emit(func(m *machine) { m.scramble(reg) }, code...)
}

// input is like clobber, for an input that is one of the first n multiples of a step.
func (a *assembler) input(reg xdata.Reg, n, step int) {
	a.emit(func(m *machine) { m.regs[reg] = uint64(step * m.random.IntN(n)) }, memory(reg, xdata.R8, 0, 0x8b)...)
}

func (a *assembler) addRSP(n int) {
	a.emit(func(m *machine) { m.regs[rsp] += uint64(n) }, with32(n, 0x48, 0x81, 0xc4)...)
}

func (a *assembler) subRSP(n int) {
	a.emit(func(m *machine) { m.regs[rsp] -= uint64(n) }, with32(n, 0x48, 0x81, 0xec)...)
}

func (a *assembler) subRSPByRAX() {
	a.emit(func(m *machine) { m.regs[rsp] -= m.regs[rax] }, 0x48, 0x29, 0xc4)
}

func (a *assembler) alignRSP(n int) {
	a.emit(func(m *machine) { m.regs[rsp] &= uint64(-n) }, with32(-n, 0x48, 0x81, 0xe4)...)
}

// A label is an address that may be set after it is used.
type label = *uint32

// toLabel emits an instruction that ends in the 32-bit distance to a label.
func (a *assembler) toLabel(to label, effect func(*machine), opcode ...byte) {
	a.emit(effect, with32(0, opcode...)...)
	end := a.here()
	a.fixups = append(a.fixups, func() { binary.LittleEndian.PutUint32(a.code[end-synth.CodeAt-4:], *to-end) })
}

func (a *assembler) jump(to label) { a.toLabel(to, func(m *machine) { m.rip = *to }, 0xe9) }

// branch is a jnz on flags that may be anything.
func (a *assembler) branch(to label) {
	a.toLabel(to, func(m *machine) {
		if m.random.IntN(2) == 0 {
			m.rip = *to
		}
	}, 0x0f, 0x85)
}

func (a *assembler) call(effect func(*machine)) { a.toLabel(new(uint32(elsewhere)), effect, 0xe8) }

// dispatch emits a switch on an input, through a table of offsets from itself or from the image's base.
func (a *assembler) dispatch(cases []label, otherwise label, fromImageBase bool) {
	start := len(a.tables)
	a.tables = append(a.tables, make([]byte, 4*len(cases)+4)...)
	table := tablesAt + uint32(start)
	base := table
	if fromImageBase {
		base = 0
	}
	a.fixups = append(a.fixups, func() {
		for i, to := range cases {
			binary.LittleEndian.PutUint32(a.tables[start+4*i:], *to-base)
		}
	})
	a.input(rcx, len(cases)+1, 1)
	a.emit(func(*machine) {}, 0x83, 0xf9, byte(len(cases)-1)) // cmp ecx, n
	a.toLabel(otherwise, func(m *machine) {
		if m.regs[rcx] >= uint64(len(cases)) {
			m.rip = *otherwise
		}
	}, 0x0f, 0x87) // ja
	a.toLabel(&base, func(m *machine) { m.regs[rdx] = synth.Base + uint64(base) }, 0x48, 0x8d, 0x15) // lea rdx, [rip+x]
	a.emit(func(m *machine) {
		m.regs[rax] = uint64(int32(binary.LittleEndian.Uint32(a.tables[start+4*int(m.regs[rcx]):])))
	}, with32(int(table-base), 0x48, 0x63, 0x84, 0x8a)...) // movsxd rax, [rdx+rcx*4+x]
	a.emit(func(m *machine) { m.regs[rax] += m.regs[rdx] }, 0x48, 0x01, 0xd0)         // add rax, rdx
	a.emit(func(m *machine) { m.rip = uint32(m.regs[rax] - synth.Base) }, 0xff, 0xe0) // jmp rax
}

func (a *assembler) link() *program {
	for _, fixup := range a.fixups {
		fixup()
	}
	p := oneFunction(a.code)
	p.code = slices.Concat(a.code, make([]byte, tablesAt-a.here()), a.tables)
	return p
}
