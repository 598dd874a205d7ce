package crash

import (
	"sync"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/internal/symbols/breakpad"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file makes do without a module's image: with its debug files, and the pieces of it that a dump holds.

// cfiImage lets a symbol file stand in for an image. unwind takes its rules from the embedded file.
type cfiImage struct{ *breakpad.File }

func (cfiImage) Functions() []xdata.Function { return nil }
func (cfiImage) Bytes(uint32) []byte         { return nil }

// A standIn is an image that has only estimates and an outline. Any of its parts may be nil.
type standIn struct {
	noCode
	pdb     *pdb.File
	sym     *breakpad.File // without CFI, or with CFI that was made from a PDB alone
	headers *pecoff.File
	memory  func(rva uint32) []byte
}

func newStandIn(debug *symbols.Debug) *standIn { return &standIn{pdb: debug.Frames(), sym: debug.Sym} }

// module returns nil if nothing at all is known.
func (s *standIn) module() *unwind.Module {
	if s.pdb == nil && s.sym == nil && s.headers == nil {
		return nil
	}
	return unwind.NewModule(s)
}

// Estimates implements rule.Estimator.
func (s *standIn) Estimates(rva uint32, isReturn bool) []rule.Rule {
	switch {
	case s.pdb != nil && s.memory != nil:
		return s.pdb.EstimatesByCode(rva, isReturn, s.memory(rva))
	case s.pdb != nil:
		return s.pdb.Estimates(rva, isReturn)
	case s.sym == nil:
		return nil
	case isReturn:
		rva--
	}
	r, found := s.sym.RuleAt(rva)
	if !found {
		return nil
	}
	if isReturn || r.Frame == rule.Leaf().Frame {
		return []rule.Rule{rule.Unsaved(r.Frame)}
	}
	return []rule.Rule{rule.Unsaved(r.Frame), rule.Unsaved(rule.Leaf().Frame)} // it may be in an epilog
}

// CodeAt implements rule.Outline.
func (s *standIn) CodeAt(rva uint32) rule.Code {
	if s.headers != nil {
		if section := s.headers.SectionAt(rva); section != nil && !section.Executable {
			return rule.NotCode
		}
	}
	switch {
	case s.pdb != nil:
		return s.pdb.CodeAt(rva)
	case s.sym != nil:
		return s.sym.CodeAt(rva)
	}
	return rule.MaybeCode
}

// useMemory adds what the dump holds of a module for which there is neither an image nor exact CFI.
func (j *job) useMemory(m *loadedModule) {
	own := *m.code.standIn
	own.memory = func(rva uint32) []byte { return j.dump.Bytes(m.Base + uint64(rva)) }
	own.headers = j.headersInDump(m)
	if own.headers != nil {
		m.rules = own.module()
	}
	m.whereStopped = sync.OnceValues(func() (code, estimates *unwind.Module) {
		return unwind.NewModule(codePieces{&own, m.Size}), own.module()
	})
}

func (j *job) headersInDump(m *loadedModule) *pecoff.File {
	const pageSize = 4096
	headers, err := pecoff.ParseMapped(func(rva uint32) []byte {
		if rva > 0 {
			return nil
		}
		page := j.dump.Bytes(m.Base)
		return page[:min(len(page), pageSize)]
	})
	if err != nil || headers.TimeStamp != m.id.TimeStamp || headers.Size() != m.Size {
		return nil
	}
	return headers
}

// rulesAt returns a module's rules for one address. Dumps hold the code around each thread's RIP.
func (j *job) rulesAt(m *loadedModule, address uint64) *unwind.Module {
	if m.whereStopped == nil || j.options.Strict || !j.loose.stopped[address] || j.dump.Bytes(address) == nil {
		return m.rules
	}
	code, estimates := m.whereStopped()
	description, err := code.Describe(uint32(address-m.Base), unwind.Options{})
	if err == nil && !description.Guess {
		return code
	}
	return estimates
}

// codePieces is an image with an empty table, and with such code as a dump holds.
type codePieces struct {
	known *standIn
	size  uint32
}

func (codePieces) Functions() []xdata.Function { return nil }
func (codePieces) IsARM64(uint32) bool         { return false }
func (codePieces) ImageBase() uint64           { return 0 }
func (c codePieces) Bytes(rva uint32) []byte   { return c.known.memory(rva) }

// Executable is true of missing bytes too, so that a jump there proves nothing.
func (c codePieces) Executable(rva uint32) bool {
	return rva < c.size && c.known.CodeAt(rva) != rule.NotCode
}
