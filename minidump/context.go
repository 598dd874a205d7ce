package minidump

import (
	"sync"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

// A Context holds the registers of a thread.
type Context struct {
	RIP uint64
	GPR [16]uint64    // in the processor's order: RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI, R8-R15
	XMM [16][2]uint64 // the low half first

	// RIP and RSP are always there; these say whether the others are.
	HasIntegers, HasXMM bool
}

func (p *parser) readContext(location *cursor.Cursor) *Context {
	return p.decodeContext(p.location(location, "a context"))
}

func (p *parser) decodeContext(data []byte) *Context {
	context, err := contextOf(data)
	if err != nil {
		p.warnf("a context: %w", err)
	}
	return context
}

// setContexts gives each thread its own. They lie between the stacks, so thousands of them take many page faults.
func (p *parser) setContexts(stored [][]byte) {
	const many = 1 << 10
	if half := len(stored) / 2; len(stored) >= many {
		var other sync.WaitGroup
		other.Go(func() { setSoundContexts(p.Threads[half:], stored[half:]) })
		setSoundContexts(p.Threads[:half], stored[:half])
		other.Wait()
	}
	for i := range stored {
		if p.Threads[i].Context == nil {
			p.Threads[i].Context = p.decodeContext(stored[i])
		}
	}
}

// setSoundContexts leaves whatever goes wrong to be met again, in order and under the caller's own guard.
func setSoundContexts(threads []Thread, stored [][]byte) {
	_ = file.Guard(func() error {
		for i := range threads {
			threads[i].Context, _ = contextOf(stored[i])
		}
		return nil
	})
}

// contextOf returns nil if there are no bytes, or they are damaged.
func contextOf(data []byte) (*Context, error) {
	const flagsField, gprField, xmmField = 0x30, 0x78, 0x1a0
	const isAMD64, hasControl, hasIntegers, hasFloats = 0x100000, 1, 2, 8
	if len(data) == 0 {
		return nil, nil
	}
	c := cursor.At(data, flagsField)
	flags := c.U32()
	if flags&isAMD64 == 0 || flags&hasControl == 0 {
		c.Failf("the flags %#x are not those of an x64 context with RIP and RSP", flags)
	}
	context := &Context{HasIntegers: flags&hasIntegers != 0}
	c.MoveTo(gprField)
	integers := c.Bytes(8 * uint64(len(context.GPR)))
	context.RIP = c.U64()
	if c.Err() != nil {
		return nil, c.Err()
	}
	for i := range context.GPR {
		context.GPR[i] = le.Uint64(integers[8*i:])
	}
	c.MoveTo(xmmField)
	vectors := c.Bytes(16 * uint64(len(context.XMM)))
	for i := range len(vectors) / 16 {
		context.XMM[i] = [2]uint64{le.Uint64(vectors[16*i:]), le.Uint64(vectors[16*i+8:])}
	}
	context.HasXMM = flags&hasFloats != 0 && c.Err() == nil
	return context, nil
}
