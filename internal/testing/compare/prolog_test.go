package compare

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// A function is random code in three forms: bytes with the builder's record, assembler source,
// and effects on a machine.
type function struct {
	version uint8
	code    []byte
	builder xdata.Builder
	source  strings.Builder
	steps   []step
}

type step struct {
	offset int
	run    func(*machine)
}

// A machine has just enough of a processor for prologs and epilogs.
type machine struct {
	unwind.Context
	memory map[uint64]uint64
}

func (m *machine) Bytes(address uint64) []byte {
	if word, ok := m.memory[address]; ok {
		return synth.Bytes(word)
	}
	return nil
}

// emit adds an instruction. Describe is told the offset that the version wants for it.
func (f *function) emit(code []byte, run func(*machine), directive string, describe func(at int)) {
	start := len(f.code)
	f.code, f.steps = append(f.code, code...), append(f.steps, step{start, run})
	for _, b := range code {
		fmt.Fprintf(&f.source, ".byte %d\n", b)
	}
	f.source.WriteString(directive + "\n")
	if describe != nil && f.version == 3 {
		describe(start)
	} else if describe != nil {
		describe(len(f.code))
	}
}

func stackOperand(opcode []byte, reg, base xdata.Reg, offset int32) []byte {
	return synth.Bytes(opcode, 0x84|uint8(reg&7)<<3, 0x20|uint8(base&7), offset)
}

func rex(w uint8, reg, base xdata.Reg) uint8 {
	return 0x40 | w<<3 | uint8(reg>>3&1)<<2 | uint8(base>>3&1)
}

func pushOrPop(opcode uint8, reg xdata.Reg) []byte {
	if reg >= xdata.R8 {
		return []byte{0x41, opcode | uint8(reg&7)}
	}
	return []byte{opcode | uint8(reg)}
}

type frame struct {
	pushed, saved []xdata.Reg
	slots         []uint32
	size          uint32
	frameReg      xdata.Reg
	frameOffset   uint32
}

func randomFrame(r *rand.Rand) frame {
	general := []xdata.Reg{xdata.RBX, xdata.RBP, xdata.RSI, xdata.RDI, xdata.R12, xdata.R13, xdata.R14, xdata.R15}
	r.Shuffle(len(general), func(i, j int) { general[i], general[j] = general[j], general[i] })
	pushes := r.IntN(len(general) + 1)
	f := frame{pushed: general[:pushes], saved: slices.Clone(general[pushes : pushes+r.IntN(len(general)-pushes+1)])}
	for _, i := range r.Perm(10)[:r.IntN(4)] {
		f.saved = append(f.saved, xdata.XMM6+xdata.Reg(i))
	}
	// The one accepted difference: from 512 KiB to 1 MiB, LLVM gives an XMM save a longer form than it needs.
	f.size = []uint32{32, 96, 0x800, 0x7fe00, 0x110000}[r.IntN(5)]
	for range f.saved {
		f.slots, f.size = append(f.slots, f.size), f.size+16
	}
	if len(f.saved) == 0 && r.IntN(4) == 0 {
		f.size += 0x7ffe0 &^ 15 // around the limit of the 16-bit form
	}
	f.size += 8 * uint32(1-pushes%2)
	if pushes > 0 && r.IntN(2) == 0 {
		f.frameReg, f.frameOffset = f.pushed[r.IntN(pushes)], 16*uint32(r.IntN(16))
	}
	return f
}

func randomFunction(seed uint64, version uint8) *function {
	r := rand.New(rand.NewPCG(seed, uint64(version)))
	f, layout := &function{version: version}, randomFrame(r)
	f.builder.Reset(version)
	if version == 2 {
		f.source.WriteString(".seh_unwindversion 2\n")
	}
	f.prolog(layout)
	for _, reg := range slices.Concat(layout.pushed, layout.saved) {
		if reg >= xdata.XMM0 {
			f.emit([]byte{rex(0, reg, reg), 0x0f, 0x57, 0xc0 | uint8(reg&7)*9},
				func(m *machine) { m.XMM[reg-xdata.XMM0] = [2]uint64{} }, "", nil)
		} else if reg != layout.frameReg {
			f.emit([]byte{rex(0, reg, reg), 0x31, 0xc0 | uint8(reg&7)*9}, func(m *machine) { m.GPR[reg] = 0 }, "", nil)
		}
	}
	if layout.frameReg != xdata.RAX { // sub rsp, 0x40
		f.emit(synth.Hex("48 83 ec 40"), func(m *machine) { m.GPR[xdata.RSP] -= 0x40 }, "", nil)
	}
	f.emit(synth.Hex("ff d1"), func(*machine) {}, "", nil)
	f.epilog(layout)
	if r.IntN(2) == 0 {
		f.emit([]byte{0xcc}, nil, "", nil) // so that the epilog is not at the end
	}
	return f
}

func (f *function) prolog(l frame) {
	b := &f.builder
	for _, reg := range l.pushed {
		f.emit(pushOrPop(0x50, reg), func(m *machine) {
			m.GPR[xdata.RSP] -= 8
			m.memory[m.GPR[xdata.RSP]] = m.GPR[reg]
		}, ".seh_pushreg %"+reg.String(), func(at int) { b.Push(at, reg) })
	}
	allocate := synth.Bytes(synth.Hex("48 81 ec"), l.size)
	if l.size > 4096 { // mov eax, size; call r11, which stands for the probe; sub rsp, rax
		f.emit(synth.Bytes(uint8(0xb8), l.size), func(*machine) {}, "", nil)
		f.emit(synth.Hex("41 ff d3"), func(*machine) {}, "", nil)
		allocate = synth.Hex("48 29 c4")
	}
	f.emit(allocate, func(m *machine) { m.GPR[xdata.RSP] -= uint64(l.size) },
		fmt.Sprint(".seh_stackalloc ", l.size), func(at int) { b.Alloc(at, l.size) })
	if l.frameReg != xdata.RAX {
		f.emit(stackOperand([]byte{rex(1, l.frameReg, 0), 0x8d}, l.frameReg, xdata.RSP, int32(l.frameOffset)),
			func(m *machine) { m.GPR[l.frameReg] = m.GPR[xdata.RSP] + uint64(l.frameOffset) },
			fmt.Sprintf(".seh_setframe %%%s, %d", l.frameReg, l.frameOffset),
			func(at int) { b.SetFrame(at, l.frameReg, l.frameOffset) })
	}
	for i, reg := range l.saved {
		slot := l.slots[i]
		if reg >= xdata.XMM0 {
			f.emit(stackOperand([]byte{rex(0, reg, 0), 0x0f, 0x29}, reg, xdata.RSP, int32(slot)), func(m *machine) {
				at := m.GPR[xdata.RSP] + uint64(slot)
				m.memory[at], m.memory[at+8] = m.XMM[reg-xdata.XMM0][0], m.XMM[reg-xdata.XMM0][1]
			}, fmt.Sprintf(".seh_savexmm %%%s, %d", reg, slot), func(at int) { b.SaveXMM(at, reg, slot) })
		} else {
			f.emit(stackOperand([]byte{rex(1, reg, 0), 0x89}, reg, xdata.RSP, int32(slot)),
				func(m *machine) { m.memory[m.GPR[xdata.RSP]+uint64(slot)] = m.GPR[reg] },
				fmt.Sprintf(".seh_savereg %%%s, %d", reg, slot), func(at int) { b.SaveReg(at, reg, slot) })
		}
	}
	f.source.WriteString(".seh_endprologue\n")
	b.EndProlog(len(f.code))
}

func (f *function) epilog(l frame) {
	b, base, bias := &f.builder, xdata.RSP, int32(0)
	if l.frameReg != xdata.RAX {
		base, bias = l.frameReg, -int32(l.frameOffset)
	}
	for i, reg := range l.saved {
		offset := int32(l.slots[i]) + bias
		if reg >= xdata.XMM0 {
			f.emit(stackOperand([]byte{rex(0, reg, base), 0x0f, 0x28}, reg, base, offset), func(m *machine) {
				at := m.GPR[base] + uint64(offset)
				m.XMM[reg-xdata.XMM0] = [2]uint64{m.memory[at], m.memory[at+8]}
			}, "", nil)
		} else {
			f.emit(stackOperand([]byte{rex(1, reg, base), 0x8b}, reg, base, offset),
				func(m *machine) { m.GPR[reg] = m.memory[m.GPR[base]+uint64(offset)] }, "", nil)
		}
	}
	if base != xdata.RSP {
		f.emit(stackOperand([]byte{rex(1, 0, base), 0x8d}, xdata.RSP, base, bias),
			func(m *machine) { m.GPR[xdata.RSP] = m.GPR[base] + uint64(bias) }, "", nil)
	}
	f.source.WriteString(".seh_startepilogue\n")
	if f.version == 3 {
		b.BeginEpilog(len(f.code))
		b.Alloc(len(f.code), l.size)
	}
	directive := ""
	if f.version == 2 {
		directive = ".seh_unwindv2start"
	}
	f.emit(synth.Bytes(synth.Hex("48 81 c4"), l.size),
		func(m *machine) { m.GPR[xdata.RSP] += uint64(l.size) }, directive, nil)
	if f.version < 3 {
		b.BeginEpilog(len(f.code))
	}
	for _, reg := range slices.Backward(l.pushed) {
		f.emit(pushOrPop(0x58, reg), func(m *machine) {
			m.GPR[reg] = m.memory[m.GPR[xdata.RSP]]
			m.GPR[xdata.RSP] += 8
		}, "", func(at int) { b.Push(at, reg) })
	}
	f.source.WriteString(".seh_endepilogue\n")
	b.EndEpilog(len(f.code))
	f.emit([]byte{0xc3}, func(*machine) {}, "", nil)
}

func (f *function) record() []byte { return synth.Must(f.builder.Append(nil, len(f.code))) }
