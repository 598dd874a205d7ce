//go:build linux && amd64

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
)

// write moves each sample's stack to addresses of its own, so that all can be threads of one dump.
func (r *recorder) write(name string) error {
	var truth []Thread
	top := uint64(0x2000_0000_0000)
	for i := range r.samples {
		s := &r.samples[i]
		top += (uint64(len(s.stack)) + 0x1ffff) &^ 0xffff // with at least 64 KiB between two stacks
		move := relocation{r.stackLow, r.stackHigh, top}
		for at := int(-s.gpr[rsp] & 7); at+8 <= len(s.stack); at += 8 {
			le.PutUint64(s.stack[at:], move.word(le.Uint64(s.stack[at:])))
		}
		s.state = move.state(s.state)
		thread := Thread{ID: uint32(i + 1), Site: r.site(s.rip), Code: fmt.Sprintf("% x", s.code)}
		for _, c := range slices.Backward(s.calls) {
			moved := call{move.state(c.state), c.clobbers}
			thread.Callers = append(thread.Callers, Caller{r.site(c.rip), moved.registers()})
		}
		truth = append(truth, thread)
	}
	encoded, err := json.Marshal(truth)
	if err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(name+".truth.json", encoded, 0o644),
		os.WriteFile(name+".dmp", minidump(r.loaded, r.samples), 0o644))
}

// A relocation moves every word that points into a stack.
type relocation struct{ low, high, newHigh uint64 }

func (m relocation) word(w uint64) uint64 {
	if w < m.low || w > m.high {
		return w
	}
	// Whole multiples of 64 KiB keep the alignment of every frame.
	return w - (m.high+0xffff)&^0xffff + m.newHigh
}

func (m relocation) state(s state) state {
	for i, w := range s.gpr {
		s.gpr[i] = m.word(w)
	}
	for i, w := range s.xmm {
		s.xmm[i] = m.word(w)
	}
	return s
}

func (r *recorder) site(address uint64) string {
	m := r.moduleAt(address)
	return fmt.Sprintf("%s+%#x", m.name(), address-m.base)
}

func (c *call) registers() map[string]string {
	regs := map[string]string{"rip": fmt.Sprintf("%#x", c.rip), "rsp": fmt.Sprintf("%#x", c.gpr[rsp])}
	if c.clobbers {
		return regs
	}
	for i, name := range nonvolatile {
		regs[name] = fmt.Sprintf("%#x", c.gpr[i])
	}
	for i := firstXMM; i < 16; i++ {
		regs[fmt.Sprint("xmm", i)] = "0x" + digits(fmt.Sprintf("%x%016x", c.xmm[2*i+1], c.xmm[2*i]))
	}
	return regs
}
