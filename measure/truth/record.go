//go:build linux && amd64

package main

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"time"
)

const (
	rsp      = 4
	maxStack = 256 << 10 // a deeper stack is not sampled
	firstXMM = 6         // the lowest that is nonvolatile
)

var nonvolatile = map[int]string{3: "rbx", 5: "rbp", 6: "rsi", 7: "rdi", 12: "r12", 13: "r13", 14: "r14", 15: "r15"}

type state struct {
	rip uint64
	gpr [16]uint64
	xmm [32]uint64 // low half, then high half
}

// call is the state that a call instruction promises to come back to.
type call struct {
	state
	clobbers bool // it came back with a nonvolatile register changed, so only rip and rsp hold
}

type sample struct {
	state
	code, stack []byte
	calls       []*call // outermost first
}

type settings struct {
	maxSamples, maxSteps, staleSteps int
	freeRun                          time.Duration
	alone                            bool
}

// recorder keeps a shadow stack and a uniform sample of the distinct instructions run.
type recorder struct {
	*tracee
	settings
	stackLow, stackHigh uint64
	loaded              []module
	shadow              []*call // the calls that have not returned, outermost first
	seen                map[uint64]bool
	samples             []sample
}

func record(args []string) error {
	r := &recorder{seen: map[uint64]bool{}}
	flags := flag.NewFlagSet("record", flag.ExitOnError)
	out := flags.String("o", "", "output `name`, without extension")
	wine := flags.String("wine", "/usr/lib/wine/wine64", "the Wine loader")
	flags.IntVar(&r.maxSamples, "samples", 4000, "instructions to keep")
	flags.IntVar(&r.maxSteps, "steps", 400_000, "instructions to step in all")
	flags.IntVar(&r.staleSteps, "stale", 500, "steps without a new instruction after which the program runs free")
	flags.DurationVar(&r.freeRun, "gap", 30*time.Microsecond, "length of a free run")
	flags.BoolVar(&r.alone, "alone", false,
		"for a small program that imports nothing: keep every step, and no module, frame or folder outside it")
	_ = flags.Parse(args) // exits on an error
	if *out == "" || flags.NArg() == 0 {
		return errors.New(usage)
	}

	runtime.LockOSThread() // only the thread that started a tracee may trace it
	var err error
	r.tracee, err = launch(*wine, flags.Args())
	if err != nil {
		return fmt.Errorf("starting %s: %w", flags.Arg(0), err)
	}
	preferTracer()
	steps, err := r.run()
	if !errors.Is(err, errExited) {
		r.kill()
		if err != nil {
			return fmt.Errorf("stepping %s: %w", flags.Arg(0), err)
		}
	}
	if len(r.samples) == 0 {
		return errors.New("the program ran no instruction that could be sampled")
	}
	fmt.Fprintf(os.Stderr, "%s: %d steps, %d distinct instructions, %d kept\n", *out, steps, len(r.seen), len(r.samples))
	return r.write(*out)
}

// run steps the program from its entry point.
func (r *recorder) run() (steps int, err error) {
	r.loaded = r.modules()
	r.stackLow, r.stackHigh = r.stack()
	r.enter()
	if r.alone {
		if err := r.forgetSystem(); err != nil {
			return 0, err
		}
	}
	for lastNew := 0; steps < r.maxSteps; steps++ {
		known := len(r.seen)
		if err := r.step(); err != nil {
			return steps, err
		}
		switch {
		case r.alone && len(r.shadow) == 0: // the entry point has returned
			return steps, nil
		case r.alone:
		case len(r.seen) > known:
			lastNew = steps
		case steps-lastNew >= r.staleSteps:
			// A loop is skipped at full speed, and no call before it is known any longer.
			r.shadow, lastNew = nil, steps
			if err := r.runFor(r.freeRun); err != nil {
				return steps, err
			}
			r.noteModules()
		}
	}
	return steps, nil
}

// forgetSystem leaves out Wine's modules and frames, and wipes what the loader left on the stack.
func (r *recorder) forgetSystem() error {
	program := r.loaded[0]
	program.path = `C:\` + program.name()
	r.loaded = []module{program}
	r.stackHigh = r.regs.Rsp
	from := max(r.stackLimit(), r.stackHigh-maxStack)
	_, err := r.mem.WriteAt(make([]byte, r.stackHigh-from), int64(from))
	return err
}

func (r *recorder) noteModules() {
	for _, m := range r.modules() {
		if m.size > 0 && r.moduleAt(m.base) == nil {
			r.loaded = append(r.loaded, m)
		}
	}
}

func (r *recorder) moduleAt(address uint64) *module {
	for i, m := range r.loaded {
		if address-m.base < m.size {
			return &r.loaded[i]
		}
	}
	return nil
}

func (r *recorder) step() error {
	before := r.regs
	if err := r.singleStep(); err != nil {
		return err
	}
	sp := r.regs.Rsp
	onUnixStack := sp < r.stackLow || sp >= r.stackHigh // Wine's Unix side has a stack of its own
	if onUnixStack && !r.alone {
		return nil
	}
	for len(r.shadow) > 0 && r.shadow[len(r.shadow)-1].gpr[rsp] <= sp {
		r.leave()
	}
	if sp == before.Rsp-8 && isCall(r.read(before.Rip, 16)) {
		r.enter()
	}
	wanted := r.alone || !r.seen[r.regs.Rip]
	if wanted && len(r.shadow) > 0 && r.stackHigh-sp <= maxStack && r.moduleAt(r.regs.Rip) != nil {
		r.sample()
	}
	return nil
}

// enter notes the call that has just pushed its return address.
func (r *recorder) enter() {
	c := &call{state: r.state()}
	c.rip = r.u64(c.gpr[rsp])
	c.gpr[rsp] += 8
	r.shadow = append(r.shadow, c)
}

// leave drops the innermost call, whose return address is no longer on the stack.
func (r *recorder) leave() {
	c := r.shadow[len(r.shadow)-1]
	r.shadow = r.shadow[:len(r.shadow)-1]
	if now := r.state(); now.rip == c.rip {
		c.clobbers = !slices.Equal(now.xmm[2*firstXMM:], c.xmm[2*firstXMM:])
		for i := range nonvolatile {
			c.clobbers = c.clobbers || now.gpr[i] != c.gpr[i]
		}
	}
}

func isCall(code []byte) bool {
	for len(code) > 2 && isPrefix(code[0]) {
		code = code[1:]
	}
	direct := code[0] == 0xe8
	indirect := code[0] == 0xff && code[1]>>3&7 == 2
	return direct || indirect
}

// isPrefix knows the prefixes that a call may have: REX, a segment, the address size and bnd.
func isPrefix(b byte) bool {
	return b&0xf0 == 0x40 || slices.Contains([]byte{0x2e, 0x3e, 0x64, 0x65, 0x67, 0xf2}, b)
}

// sample keeps the current instruction, or once there are enough, gives it the same chance as each before it.
func (r *recorder) sample() {
	r.seen[r.regs.Rip] = true
	slot := len(r.samples)
	if slot == r.maxSamples {
		slot = rand.IntN(len(r.seen))
	}
	if slot >= r.maxSamples {
		return
	}
	sp := r.regs.Rsp
	s := sample{r.state(), r.read(r.regs.Rip, 12), r.read(sp, r.stackHigh-sp), slices.Clone(r.shadow)}
	// A call made from generated code, or whose return address has since been
	// overwritten, ends what the module files can be expected to explain.
	for i, c := range slices.Backward(s.calls) {
		if r.moduleAt(c.rip) == nil || le.Uint64(s.stack[c.gpr[rsp]-8-sp:]) != c.rip {
			s.calls = s.calls[i+1:]
			break
		}
	}
	switch {
	case len(s.calls) == 0:
	case slot == len(r.samples):
		r.samples = append(r.samples, s)
	default:
		r.samples[slot] = s
	}
}
