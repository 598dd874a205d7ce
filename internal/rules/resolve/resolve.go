// Package resolve gives the true rule at any instruction of an image. It takes
// the table's rule unless the machine code shows that to be wrong or missing.
package resolve

import (
	"errors"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// maxStretches bounds the memory that an image's surveys hold.
const maxStretches = 1 << 17

var (
	errNotCode = errors.New("the address is not in the image's code")
	errARM64   = errors.New("the address is in ARM64 code")
)

// Source is where a rule comes from.
type Source uint8

// The sources.
const (
	FromTable Source = iota
	FromLeaf         // there is no entry, and the code needs none
	FromCode
)

// A Result is the rule at one instruction.
type Result struct {
	rule.Rule
	Source Source
	Guess  bool // neither the table nor the code vouches for it
	// MadeUp marks a frame that no call made, whose return address may be any instruction.
	MadeUp bool

	// The rest is what the table says, whatever the source.
	Listed       bool
	Tabled       rule.Rule
	Establisher  rule.Frame
	HandlerFlags xdata.Flags // zero if no handler applies
	Handler      uint32
	HandlerData  uint32
}

// An Image gives the rules of one image. It is safe for concurrent use.
type Image struct {
	Sorted *table.Table
	stored *table.Table

	mu        sync.Mutex
	surveys   map[uint32]survey
	stretches int
}

// New returns the rules of an image.
func New(image table.Image) *Image {
	return &Image{Sorted: table.Sorted(image), stored: table.AsStored(image), surveys: map[uint32]survey{}}
}

var scratch = sync.Pool{New: func() any { return new(Function) }}

// Strict returns what Windows does at rva.
func (m *Image) Strict(rva uint32) (Result, error) {
	entry, ok := m.stored.Lookup(rva)
	if !ok {
		return m.unlisted(rva)
	}
	f := scratch.Get().(*Function)
	defer scratch.Put(f)
	return tabled(&f.program.probe, m.stored, entry, rva, (*table.Fragment).At)
}

func (m *Image) unlisted(rva uint32) (Result, error) {
	if m.Sorted.IsARM64(rva) {
		return Result{}, errARM64
	}
	return Result{Rule: rule.Leaf(), Source: FromLeaf, Establisher: leafAnswer.Establisher}, nil
}

func tabled(f *table.Fragment, t *table.Table, entry xdata.Function, rva uint32, at func(*table.Fragment, uint32) (*table.Answer, error)) (Result, error) {
	if err := f.Load(t, entry); err != nil {
		return Result{}, err
	}
	answer, err := at(f, rva)
	if err != nil {
		return Result{}, err
	}
	r := Result{Rule: answer.Clone(), Listed: true, Establisher: answer.Establisher}
	if r.Tabled = r.Rule; f.HandlerApplies(rva, answer.Phase) {
		p := f.Primary()
		r.HandlerFlags, r.Handler, r.HandlerData = p.Info.Flags&(xdata.FlagExceptionHandler|xdata.FlagUnwindHandler), p.Info.Handler, p.HandlerData()
	}
	return r, nil
}

// At returns the true rule at rva. If that is a return address, the rule is the
// one during the call, which holds even if the call is its function's last instruction.
func (m *Image) At(rva uint32, returnAddress bool) (Result, error) {
	f := scratch.Get().(*Function)
	defer scratch.Put(f)
	return m.at(f, rva, returnAddress)
}

func (m *Image) at(f *Function, rva uint32, returnAddress bool) (Result, error) {
	inside, at := rva, (*table.Fragment).At
	if returnAddress {
		inside, at = rva-1, (*table.Fragment).OutsideEpilog
	}
	entry, listed := m.Sorted.Lookup(inside)
	if !listed {
		return m.withoutTable(f, rva, errNotCode)
	}
	fragment := &f.program.probe
	result, err := tabled(fragment, m.Sorted, entry, rva, at)
	if err != nil {
		return m.withoutTable(f, rva, err)
	}
	described := fragment.Described()
	found := m.survey(f, fragment.Primary().Begin).at(inside)
	switch found.standing {
	case confirmed:
	case completed, corrected:
		if result.Rule = found.rule; found.standing == corrected {
			result.Source = FromCode
		}
	default:
		m.consultExits(f, rva, &result, described, found.standing)
	}
	return result, nil
}

func (m *Image) survey(f *Function, start uint32) survey {
	m.mu.Lock()
	s, ok := m.surveys[start]
	m.mu.Unlock()
	if ok {
		return s
	}
	s = f.survey(m.Sorted, start)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stretches += len(s) + 1; m.stretches > maxStretches {
		m.surveys, m.stretches = map[uint32]survey{}, len(s)
	}
	m.surveys[start] = s
	return s
}

// withoutTable gives the rule where the table has none. Cause is the error if the code has none either.
func (m *Image) withoutTable(f *Function, rva uint32, cause error) (Result, error) {
	result, err := m.unlisted(rva)
	if err != nil || !m.Sorted.Executable(rva) {
		return Result{}, errors.Join(err, cause)
	}
	r, evidence := f.toExit(m.Sorted, pastTrap(m.Sorted, rva))
	if evidence == flow.NoEvidence && !errors.Is(cause, errNotCode) {
		return Result{}, cause
	}
	found := evidence != flow.NoEvidence
	if !found {
		r, found = f.fromLikelyStart(m.Sorted, rva)
	}
	if found && !r.IsLeaf() {
		result.Rule, result.Source = r, FromCode
	}
	result.Guess = evidence < flow.Dispatches || evidence == flow.Dispatches && result.Source == FromCode
	return result, nil
}

// pastTrap steps over a breakpoint that is followed by a return, and so shows the frame.
func pastTrap(t *table.Table, rva uint32) uint32 {
	var trap, next x86.Inst
	trap.Decode(t.Bytes(rva))
	if next.Decode(t.Bytes(rva + uint32(trap.Len))); trap.Op == x86.Trap && next.Op == x86.Return {
		return rva + uint32(trap.Len)
	}
	return rva
}

// consultExits decides an instruction that following its function from the start did not.
func (m *Image) consultExits(f *Function, rva uint32, result *Result, described bool, standing standing) {
	r, evidence := f.toExit(m.Sorted, rva)
	switch {
	case evidence == flow.NoEvidence:
		result.Guess, result.MadeUp = standing == lost, standing == disputed
	case r.Equal(&result.Rule):
	case !described:
		result.Rule, result.Source, result.Guess = r, FromCode, evidence < flow.Proven
	case evidence == flow.Proven && (standing != unreached || refutes(&r, &result.Rule)):
		result.Rule, result.Source = r, FromCode
	case standing == lost:
		result.Rule, result.Source, result.Guess = r, FromCode, true
	}
}

// refutes reports whether a rule from the code cannot hold together with one from the table.
func refutes(code, tabled *rule.Rule) bool {
	if code.Frame.Base == tabled.Frame.Base {
		return code.Frame != tabled.Frame
	}
	// A frame register that goes back to the caller untouched is the caller's.
	_, restored := code.Find(tabled.Frame.Base)
	return tabled.Frame.Base.Nonvolatile() && !restored
}

// FollowsCall reports whether the instruction before rva can be a call, and whether the bytes are there to tell.
func (m *Image) FollowsCall(rva uint32) (follows, known bool) {
	for back := min(rva, 7); back > 0; back-- {
		if code := m.Sorted.Bytes(rva - back); uint32(len(code)) >= back {
			return x86.EndsInCall(code[:back]), true
		}
	}
	return false, false
}
