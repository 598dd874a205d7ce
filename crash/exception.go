package crash

import (
	"errors"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/show"
)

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
