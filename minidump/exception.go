package minidump

import (
	"cmp"
	"fmt"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// An Exception is what ended the process.
type Exception struct {
	ThreadID   uint32
	Code       uint32
	Address    uint64 // of the instruction
	Parameters []uint64
	// Context is the thread's state at the exception, or nil. The context in
	// the thread list is from later, when the dump was written.
	Context *Context
}

func (p *parser) readException(c *cursor.Cursor) {
	p.readExceptionRecord(c)
	if p.Exception != nil {
		p.Exception.Context = p.readContext(c)
	}
}

// readExceptionRecord reads a thread id, padding, and an EXCEPTION_RECORD64.
func (p *parser) readExceptionRecord(c *cursor.Cursor) {
	const maxParameters = 15
	e := &Exception{ThreadID: c.U32()}
	hasThread := c.Err() == nil
	c.Skip(4)
	e.Code = c.U32()
	c.Skip(12)
	e.Address = c.U64()
	count := c.U32()
	c.Skip(4)
	for i := range uint32(maxParameters) {
		if parameter := c.U64(); i < count {
			e.Parameters = append(e.Parameters, parameter)
		}
	}
	p.ExceptionLost = c.Err() != nil
	if !p.ExceptionLost {
		p.Exception = e
	} else if hasThread {
		p.markRequested(e.ThreadID)
	}
}

// assertionKinds are the values of Breakpad's MDAssertionInfoData.
var assertionKinds = map[uint32]string{1: "invalid parameter", 2: "pure virtual function call"}

func (p *parser) readAssertion(c *cursor.Cursor) {
	const fieldSize = 256
	field := func() string { return decodeUTF16(c.Bytes(fieldSize)) }
	expression, function, file, line := field(), field(), field(), c.U32()
	if cmp.Or(expression, function, file) != "" {
		p.Assertion = fmt.Sprintf("%s in %s (%s:%d)", expression, function, file, line)
	} else { // only a debug runtime gives the texts
		p.Assertion = assertionKinds[c.U32()]
	}
}
