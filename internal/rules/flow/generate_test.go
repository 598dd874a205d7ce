package flow_test

import (
	"math/rand/v2"
	"slices"

	"github.com/unwind64/unwind64/xdata"
)

// A shape is how a function finds its way back to the RSP that it had after its pushes.
type shape int

const (
	fixedSize       shape = iota
	frameRegister         // which allows alloca
	realigned             // behind a frame register
	realignedByCopy       // with the old RSP in a local, as in OpenSSL
	shapes
)

// The fixed part of a frame, from RSP up.
const (
	localAt   = homeSpace
	oldRSPAt  = localAt + 8
	savesAt   = oldRSPAt + 8
	saveSize  = 16
	frameSize = savesAt + 4*saveSize
)

// A generator writes one random function that keeps the calling convention.
type generator struct {
	assembler
	random           *rand.Rand
	shape            shape
	size             int
	frameReg         xdata.Reg
	frameOffset      int  // of frameReg, from the RSP after the pushes
	pairs            bool // it uses push2 and pop2
	pushesAt, bodyAt uint32

	homed, pushed, moved []xdata.Reg // saved in the home space, by push, and in the frame
	free                 []xdata.Reg // what the body may change
	unsaved              []xdata.Reg
}

func generate(random *rand.Rand) *generator {
	g := &generator{random: random, shape: shape(random.IntN(int(shapes))), size: frameSize, pairs: random.IntN(4) == 0}
	g.effects = map[uint32]func(*machine){}
	general, vector := slices.Clone(preserved[:8]), slices.Clone(preserved[8:])
	g.pushed = g.take(&general, 1+random.IntN(3))
	g.homed = g.take(&general, random.IntN(3))
	g.moved = append(g.take(&general, random.IntN(2)), g.take(&vector, random.IntN(3))...)
	g.unsaved = general
	g.frameReg, g.frameOffset = g.pushed[0], -8*random.IntN(4)
	g.free = slices.Concat(g.pushed[1:], g.homed, g.moved, []xdata.Reg{rax, rcx, rdx, xdata.XMM0})
	g.prolog()
	g.bodyAt = g.here()
	g.block(2)
	g.epilog()
	return g
}

// take removes n random registers from a list.
func (g *generator) take(from *[]xdata.Reg, n int) (taken []xdata.Reg) {
	for range n {
		i := g.random.IntN(len(*from))
		taken = append(taken, (*from)[i])
		*from = slices.Delete(*from, i, i+1)
	}
	return taken
}

func (g *generator) oneOf(regs []xdata.Reg) xdata.Reg { return regs[g.random.IntN(len(regs))] }

func (g *generator) prolog() {
	g.move(r11, rsp)
	for i, reg := range g.homed {
		g.store(g.oneOf([]xdata.Reg{rsp, r11}), 8+8*i, reg)
	}
	g.pushesAt = g.here()
	rest := g.pushed
	if g.pairs && len(rest) >= 2 {
		g.push2(rest[0], rest[1])
		rest = rest[2:]
	}
	for _, reg := range rest {
		g.push(reg)
	}
	switch g.shape {
	case frameRegister, realigned:
		g.lea(g.frameReg, rsp, g.frameOffset)
	case realignedByCopy:
		g.move(r10, rsp)
	}
	if g.random.IntN(4) == 0 {
		g.size += 0x1000
		g.moveImmediate(rax, g.size)
		g.call(func(*machine) {}) // __chkstk
		g.subRSPByRAX()
	} else {
		g.subRSP(g.size)
	}
	if g.shape == realigned || g.shape == realignedByCopy {
		g.alignRSP(16 << g.random.IntN(3))
	}
	if g.shape == realignedByCopy {
		g.store(rsp, oldRSPAt, r10)
	}
	for i, reg := range g.moved {
		g.store(rsp, savesAt+saveSize*i, reg)
	}
}

// inFrame returns how the body addresses a place in the fixed part of the frame.
func (g *generator) inFrame(offset int) (xdata.Reg, int) {
	if g.shape == frameRegister {
		return g.frameReg, offset - g.size - g.frameOffset
	}
	return rsp, offset
}

func (g *generator) epilog() {
	for i, reg := range g.moved {
		base, offset := g.inFrame(savesAt + saveSize*i)
		g.load(reg, base, offset)
	}
	switch g.shape {
	case fixedSize:
		g.addRSP(g.size)
	case realignedByCopy:
		g.load(rsp, rsp, oldRSPAt)
	default:
		g.lea(rsp, g.frameReg, -g.frameOffset)
	}
	rest := g.pushed
	for len(rest) > 0 {
		if g.pairs && len(rest) == 2 {
			g.pop2(rest[1], rest[0])
			break
		}
		g.pop(rest[len(rest)-1])
		rest = rest[:len(rest)-1]
	}
	for i, reg := range g.homed {
		g.load(reg, rsp, 8+8*i)
	}
	if g.random.IntN(3) == 0 {
		g.jump(new(uint32(elsewhere)))
	} else {
		g.emit(leave, 0xc3) // ret
	}
}

func leave(m *machine) { m.rip = elsewhere }

// block writes statements, with control flow that nests to a depth.
func (g *generator) block(depth int) {
	for range 1 + g.random.IntN(3) {
		if depth > 0 && g.random.IntN(2) == 0 {
			g.control(depth - 1)
		} else {
			g.statement()
		}
	}
}

func (g *generator) statement() {
	switch g.random.IntN(7) {
	case 0, 1:
		g.call((*machine).callee)
	case 2:
		base, offset := g.inFrame(localAt)
		g.store(base, offset, g.oneOf([]xdata.Reg{rax, rcx}))
	case 3: // borrow a register, and keep its value on the stack
		if g.shape == frameRegister {
			g.alloca() // where paths with different allocas have met, RSP has no name, and a push is lost
		}
		reg := g.oneOf(g.unsaved)
		g.push(reg)
		g.clobber(reg)
		g.pop(reg)
	case 4: // or in another
		reg := g.oneOf(g.unsaved)
		g.move(r11, reg)
		g.clobber(reg)
		g.move(reg, r11)
	case 5:
		if g.shape == frameRegister {
			g.alloca()
		}
	}
	g.clobber(g.oneOf(g.free))
}

func (g *generator) alloca() {
	g.input(rax, 8, 16)
	g.subRSPByRAX()
}

func (g *generator) control(depth int) {
	end := new(uint32)
	switch g.random.IntN(5) {
	case 0: // if and else
		otherwise := new(uint32)
		g.branch(otherwise)
		g.block(depth)
		g.jump(end)
		*otherwise = g.here()
		g.block(depth)
	case 1: // a loop
		top := new(g.here())
		g.block(depth)
		g.branch(top)
	case 2: // an early exit
		g.branch(end)
		g.block(depth)
		g.epilog()
	case 3: // a call that does not return
		g.branch(end)
		g.call(leave)
		g.emit(leave, 0xcc) // int3
	case 4:
		cases := []label{new(uint32), new(uint32), new(uint32)}
		g.dispatch(cases, end, g.random.IntN(2) == 0)
		for _, start := range cases {
			*start = g.here()
			g.statement()
			if g.random.IntN(3) > 0 {
				g.jump(end)
			}
		}
	}
	*end = g.here()
}
