package unwind_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// A program is a generated image, mapped twice: as itself, and as the rules of a symbol file.
type program struct {
	random    *rand.Rand
	functions []function
	modules   unwind.Mappings
}

// A function pushes registers, allocates, may save XMM6 and set a frame register, and calls.
type function struct {
	pushes   []xdata.Reg
	size     uint64 // of the allocation
	savesXMM bool
	frame    xdata.Reg // RSP if it has no frame register
	machine  bool      // an interrupt enters it

	begin, afterCall uint32
}

// A thread is a stack, with the state in which each of its frames really was.
type thread struct {
	top   unwind.Context
	stack unwind.Region
	truth []unwind.Context
}

func newProgram(seed uint64) *program {
	p := &program{random: rand.New(rand.NewPCG(seed, 0))}
	var image synth.Image
	symbols := symbolFile{}
	for i := range 12 {
		f := p.newFunction()
		f.machine = i == 11
		if seed%2 == 0 { // the others keep no alignment, as some code does that is written by hand
			f.size += (f.size + 8*uint64(len(f.pushes)) + 8) % 16
		}
		code, call, epilog, record := f.assemble()
		switch i {
		case 9: // the table lacks it
			f.begin = image.AddCode(code + call + epilog)
		case 10: // the table is wrong
			f.begin = image.Add(code+call+epilog, "01 00 00 00").Begin
		default:
			f.begin = image.Add(code+call+epilog, record).Begin
		}
		f.afterCall = f.begin + uint32(len(synth.Hex(code+call)))
		symbols[f.afterCall-1], symbols[f.afterCall] = f.rule(), f.rule()
		p.functions = append(p.functions, f)
	}
	p.modules = unwind.NewMappings(
		unwind.Mapping{Base: absent, Size: 0x10000},
		unwind.Mapping{Base: symbolsAt, Size: synth.ImageSize, Module: unwind.NewModule(symbols)},
		unwind.Mapping{Base: synth.Base, Size: synth.ImageSize, Module: unwind.NewModule(&image)},
	)
	return p
}

func (p *program) oneIn(n int) bool { return p.random.IntN(n) == 0 }

func (p *program) newFunction() function {
	f := function{size: 8 * uint64(4+p.random.IntN(8)), savesXMM: p.oneIn(4), frame: xdata.RSP}
	for _, reg := range []xdata.Reg{xdata.RBX, xdata.RBP, xdata.RSI, xdata.RDI} {
		if p.oneIn(2) {
			f.pushes = append(f.pushes, reg)
		}
	}
	switch {
	case slices.Contains(f.pushes, xdata.RBP) && p.oneIn(2):
		f.frame = xdata.RBP
	case slices.Contains(f.pushes, xdata.RBX) && p.oneIn(6):
		f.frame = xdata.RBX
	}
	return f
}

// assemble returns the function's code and its unwind record, in hex.
func (f *function) assemble() (prolog, call, epilog, record string) {
	var codes string
	emit := func(instruction string, op, info int, more string) {
		prolog += instruction
		codes = fmt.Sprintf("%02x%x%x%s", len(prolog)/2, info, op, more) + codes
	}
	epilog = "c3"
	if f.machine {
		emit("", 10, 0, "")
		epilog = "48cf"
	}
	for _, reg := range f.pushes {
		emit(fmt.Sprintf("%02x", 0x50+int(reg)), 0, int(reg), "")
		epilog = fmt.Sprintf("%02x", 0x58+int(reg)) + epilog
	}
	emit(fmt.Sprintf("4883ec%02x", f.size), 2, int(f.size/8-1), "")
	frameRegister, release := 0, fmt.Sprintf("4883c4%02x", f.size) // add rsp, size
	if f.frame != xdata.RSP {
		frameRegister = int(f.frame)
		emit(fmt.Sprintf("4889%02x", 0xe0+frameRegister), 3, 0, "")       // mov frame, rsp
		release = fmt.Sprintf("488d%02x%02x", 0x60+frameRegister, f.size) // lea rsp, [frame+size]
	}
	epilog = release + epilog
	if f.savesXMM {
		emit("0f113424", 8, 6, "0000") // movups [rsp], xmm6
		epilog = "0f103424" + epilog
	}
	record = fmt.Sprintf("01%02x%02x%02x%s", len(prolog)/2, len(codes)/4, frameRegister, codes)
	return prolog, "ffd1", "90" + epilog, record
}

// rule returns what a symbol file would say of the function's body.
func (f *function) rule() rule.Rule {
	height := int64(f.size) + 8*int64(len(f.pushes)) + 8
	r := rule.Rule{Frame: rule.Frame{Base: f.frame, Offset: height}, Machine: f.machine}
	for i, reg := range f.pushes {
		r.Set(rule.Save{Reg: reg, Base: rule.CFA, Offset: -16 - 8*int64(i)})
	}
	if f.savesXMM {
		r.Set(rule.Save{Reg: xdata.XMM6, Base: rule.CFA, Offset: -height})
	}
	return r
}

// newThread runs a chain of calls, from the thread's first function on.
func (p *program) newThread() *thread {
	const stackSize = 0x800
	th, data := &thread{}, make([]byte, stackSize)
	c := &th.top
	c.GPR[xdata.RSP] = stack + stackSize - 32
	store := func(at, value uint64) { binary.LittleEndian.PutUint64(data[at-stack:], value) }
	push := func(value uint64) {
		c.GPR[xdata.RSP] -= 8
		store(c.GPR[xdata.RSP], value)
	}
	for depth := range 2 + p.random.IntN(8) {
		f := p.functions[p.random.IntN(len(p.functions))]
		if depth < 2 {
			f = p.functions[p.random.IntN(len(p.functions)-1)] // a call enters the first function, and leaves it
		}
		if f.machine {
			for _, value := range []uint64{0x2b, c.GPR[xdata.RSP], 0x202, 0x33} {
				push(value)
			}
		}
		push(c.RIP)
		for _, reg := range f.pushes {
			push(c.GPR[reg])
			c.GPR[reg] = p.random.Uint64()
		}
		c.GPR[xdata.RSP] -= f.size
		c.GPR[f.frame] = c.GPR[xdata.RSP]
		if f.savesXMM {
			store(c.GPR[xdata.RSP], c.XMM[6][0])
			store(c.GPR[xdata.RSP]+8, c.XMM[6][1])
			c.XMM[6] = [2]uint64{p.random.Uint64(), p.random.Uint64()}
		}
		c.RIP = synth.Base + uint64(f.afterCall)
		if p.oneIn(8) {
			c.RIP = symbolsAt + uint64(f.afterCall)
		}
		th.truth = slices.Insert(th.truth, 0, *c)
	}
	if p.oneIn(2) { // stop at a function's first instruction
		push(c.RIP)
		c.RIP = synth.Base + uint64(p.functions[9].begin)
		th.truth = slices.Insert(th.truth, 0, *c)
	}
	th.stack = unwind.Region{Address: c.GPR[xdata.RSP], Data: data[c.GPR[xdata.RSP]-stack:]}
	return th
}

// damage does to a thread what crashes and poor dumps do.
func (p *program) damage(th *thread) {
	for range 1 + p.random.IntN(3) {
		frame := th.truth[p.random.IntN(len(th.truth))]
		switch p.random.IntN(8) {
		case 0:
			th.stack.Data = th.stack.Data[:p.random.IntN(len(th.stack.Data)+1)]
		case 1:
			th.top.Unknown |= 1 << []xdata.Reg{xdata.RBP, xdata.RBP, xdata.RBX, xdata.RSP}[p.random.IntN(4)]
		case 2:
			th.top.RIP = p.oddWord(th)
		case 3:
			th.top.GPR[xdata.RBP] = p.oddWord(th)
		case 4: // any word
			copy(th.stack.Bytes(frame.GPR[xdata.RSP]+8*p.random.Uint64N(16)), synth.Bytes(p.oddWord(th)))
		case 5: // generated code, with RBP just below a return address
			th.top.RIP, th.top.GPR[xdata.RBP] = generated, frame.GPR[xdata.RSP]-16
		default: // a return address
			copy(th.stack.Bytes(frame.GPR[xdata.RSP]-8), synth.Bytes(p.oddWord(th)))
		}
	}
}

func (p *program) oddWord(th *thread) uint64 {
	f := p.functions[p.random.IntN(len(p.functions))]
	words := []uint64{
		0, 0, 7, p.random.Uint64(), generated, absent, absent + 0x1000, synth.Base + synth.DataAt,
		synth.Base + uint64(f.afterCall), symbolsAt + uint64(f.afterCall),
		synth.Base + uint64(f.begin) + p.random.Uint64N(24),
		th.stack.Address + 8*p.random.Uint64N(64), th.stack.Address - 64,
	}
	return words[p.random.IntN(len(words))]
}
