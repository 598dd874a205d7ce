package crash

import (
	"bytes"
	"errors"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
)

func (j *job) describeCrash() {
	c, parameters := j.report.Crash, j.dump.Exception.Parameters
	if frames := j.report.Threads[c.Thread].Frames; len(frames) > 0 {
		if code := j.bytesAt(frames[0].RIP); code != nil {
			c.Instruction = show.Instruction(code, frames[0].RIP, nil)
		}
	}
	switch {
	case c.Code == show.MicrosoftThrow && len(parameters) >= 3:
		if m := j.moduleAt(parameters[2]); m != nil {
			j.reach(m)
			if m.image != nil {
				c.ThrownType = handler.NewDecoder(m.image, nil).ThrownType(uint32(parameters[2] - m.Base))
			}
		}
	case c.Code == show.GCCThrow && len(parameters) >= 1:
		c.ThrownType = j.thrownByGCC(parameters[0])
	}
}

// faultedFetching reports whether the dump's exception is that the instruction at an address could not be fetched.
func (j *job) faultedFetching(rip uint64) bool {
	e := j.dump.Exception
	// Without data execution prevention, the processor reports a fetch as a read.
	return e.Code == show.AccessViolation && len(e.Parameters) >= 2 && e.Parameters[1] == rip && e.Address == rip
}

// bytesAt reads the process's memory from the dump, or else from an image.
func (j *job) bytesAt(address uint64) []byte {
	data := j.dump.Bytes(address)
	if m := j.moduleAt(address); data == nil && m != nil {
		j.reach(m)
		if m.image != nil {
			return m.image.Bytes(uint32(address - m.Base))
		}
	}
	return data
}

// thrownByGCC needs the heap, where the exception's header points to its type_info.
func (j *job) thrownByGCC(exception uint64) string {
	const typeBefore, nameField, maxName = 80, 8, 4096
	c := cursor.New(j.dump.Bytes(exception - typeBefore))
	field := c.U64() + nameField
	c = cursor.New(j.bytesAt(field))
	address := c.U64()
	if m := j.moduleAt(field); m != nil && m.image != nil && j.dump.Bytes(field) == nil {
		address += m.Base - m.image.ImageBase() // the file is not relocated
	}
	text := j.bytesAt(address)
	name, _, _ := bytes.Cut(text[:min(len(text), maxName)], []byte{0})
	if len(name) == 0 {
		return ""
	}
	return demangle.Type(string(name))
}

// scopesOf returns the scopes that guard a frame, innermost first.
func (m *loadedModule) scopesOf(f *Frame) ([]handler.Scope, error) {
	var fragment table.Fragment
	rva, functions := uint32(f.RIP-m.Base), m.naming.Table()
	entry, ok := functions.Lookup(uint32(f.Instruction() - m.Base))
	if !ok {
		return nil, nil
	}
	if err := fragment.Load(functions, entry); err != nil {
		return nil, err
	}
	if answer, err := fragment.At(rva); err != nil || !fragment.HandlerApplies(rva, answer.Phase) {
		return nil, err
	}
	primary, decoder := fragment.Primary(), m.naming.handlers()
	data, err := decoder.Decode(primary.Function, primary.Info.Handler, primary.HandlerData())
	if errors.Is(err, handler.ErrUnknown) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if f.IsReturn {
		rva = decoder.Identify(primary.Info.Handler).ControlPC(rva)
	}
	var active []handler.Scope
	for _, scope := range data.Scopes {
		if scope.Covers(rva) {
			active = append(active, scope)
		}
	}
	return active, nil
}
