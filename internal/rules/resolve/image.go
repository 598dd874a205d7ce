package resolve

import (
	"errors"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// These bound the memory that an image's surveys and short proofs hold.
const maxRanges, maxPlains = 1 << 17, 1 << 16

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

// A Contest says how a rule stands to its rival. One of the two is the table's, and the other the code's.
type Contest uint8

// The kinds of contest.
const (
	NoRival       Contest = iota
	Refuted               // the rival is the table's, and counts only as a guess where the rule finds no caller
	Open                  // the one that the stack bears out is true; if it bears out both, the rule is a guess
	RivalLikelier         // like Open, but the guess is the rival
)

// A Result is the rule at one instruction.
type Result struct {
	rule.Rule
	Source Source
	Guess  bool // neither the table nor the code vouches for it
	// Weak marks a leaf that leaves only by an indirect jump, as an interpreter with a frame does too.
	Weak bool
	// MadeUp marks a frame that no call made. Like a machine frame, it leads to an instruction that was interrupted.
	MadeUp bool
	// Clobbered has the registers that the function has changed, where that is no fault of the table's.
	Clobbered uint64

	Contest Contest
	Rival   rule.Rule

	// The rest is what the table says, whatever the source.
	Listed       bool
	Depth        int64 // of RSP below the frame address, leaving out what the body allocates
	Establisher  rule.Frame
	HandlerFlags xdata.Flags // zero if no handler applies
	Handler      uint32
	HandlerData  uint32
}

// An Image gives the rules of one image. It is safe for concurrent use.
type Image struct {
	Sorted *table.Table
	stored *table.Table

	mu      sync.Mutex
	surveys map[uint32]survey // by the start of the function
	ranges  int               // in all of them
	plains  map[uint32]*Plain // by the begin of the entry; nil where the short proof fails
}

// New returns the rules of an image.
func New(image table.Image) *Image {
	return &Image{
		Sorted: table.Sorted(image), stored: table.AsStored(image),
		surveys: map[uint32]survey{}, plains: map[uint32]*Plain{},
	}
}

var deciders = sync.Pool{New: func() any { return new(decider) }}

// Strict returns what Windows does at rva.
func (m *Image) Strict(rva uint32) (Result, error) {
	entry, ok := m.stored.Lookup(rva)
	if !ok {
		return m.asLeaf(rva)
	}
	return m.tabled(m.stored, entry, question{rva: rva})
}

// At returns the true rule at rva. If that is a return address, the rule is the
// one during the call, which holds even if the call is its function's last instruction.
func (m *Image) At(rva uint32, returnAddress bool) (Result, error) {
	q := question{rva, returnAddress}
	entry, listed := m.Sorted.Lookup(q.inside())
	switch {
	case listed && m.PlainOf(entry) != nil:
		return m.tabled(m.Sorted, entry, q)
	case !listed && !returnAddress && m.Sorted.Executable(rva) && IsPlainLeaf(m.Sorted, rva):
		return m.asLeaf(rva)
	}
	return m.TheLongWay(rva, returnAddress)
}

func (m *Image) tabled(t *table.Table, entry xdata.Function, q question) (Result, error) {
	d := deciders.Get().(*decider)
	defer deciders.Put(d)
	if err := d.fragment.Load(t, entry); err != nil {
		return Result{}, err
	}
	result, err := byTable(&d.fragment, q)
	return result.detached(), err
}

// PlainOf returns what is plain about an entry of m.Sorted, or nil if it takes a survey to tell.
func (m *Image) PlainOf(entry xdata.Function) *Plain { return m.plainOf(entry, table.MaxChainDepth) }

func (m *Image) plainOf(entry xdata.Function, parentsLeft int) *Plain {
	m.mu.Lock()
	plain, known := m.plains[entry.Begin]
	m.mu.Unlock()
	if known {
		return plain
	}
	plain = m.prove(entry, parentsLeft)
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.plains) == maxPlains {
		clear(m.plains)
	}
	m.plains[entry.Begin] = plain
	return plain
}

func (m *Image) prove(entry xdata.Function, parentsLeft int) *Plain {
	d := deciders.Get().(*decider)
	defer deciders.Put(d)
	if d.prover.fragment.Load(m.Sorted, entry) != nil {
		return nil
	}
	if own := &d.prover.fragment.Chain[0].Info; own.IsChained() {
		parent, _ := m.Sorted.Lookup(own.Chained.Begin)
		if parent != own.Chained || parentsLeft == 0 || m.plainOf(parent, parentsLeft-1) == nil {
			return nil
		}
	}
	return d.prover.prove(m.Sorted)
}

// TheLongWay is At without the short proof, which tests hold equal to it.
func (m *Image) TheLongWay(rva uint32, returnAddress bool) (Result, error) {
	d := deciders.Get().(*decider)
	defer deciders.Put(d)
	d.Image = m
	q := question{rva, returnAddress}
	entry, listed := m.Sorted.Lookup(q.inside())
	if !listed {
		return d.unlisted(q, survey{})
	}
	if err := d.fragment.Load(m.Sorted, entry); err != nil {
		return d.unreadable(q, err)
	}
	result, err := d.listed(q, d.surveyOf(d.fragment.Primary().Begin))
	return result.detached(), err
}

// detached returns a copy that shares no memory with the scratch space.
func (r *Result) detached() Result {
	c := *r
	c.Rule, c.Rival = r.Clone(), r.Rival.Clone()
	return c
}

// asLeaf returns what Windows does where there is no entry.
func (m *Image) asLeaf(rva uint32) (Result, error) {
	if m.Sorted.IsARM64(rva) {
		return Result{}, errARM64
	}
	return Result{Rule: rule.Leaf(), Source: FromLeaf, Establisher: leafAnswer.Establisher}, nil
}

// byTable returns what a fragment's records say. It is valid until the next use of the fragment.
func byTable(f *table.Fragment, q question) (Result, error) {
	at := f.At
	if q.isReturn {
		at = f.OutsideEpilog // an epilog has no call
	}
	answer, err := at(q.rva)
	if err != nil {
		return Result{}, err
	}
	r := Result{Rule: answer.Rule, Listed: true, Depth: answer.Depth, Establisher: answer.Establisher}
	if f.HandlerApplies(q.rva, answer.Phase) {
		p := f.Primary()
		r.HandlerFlags = p.Info.Flags & (xdata.FlagExceptionHandler | xdata.FlagUnwindHandler)
		r.Handler, r.HandlerData = p.Info.Handler, p.HandlerData()
	}
	return r, nil
}

// surveyOf returns the survey of the function that starts at an address, and keeps it for other walks.
func (d *decider) surveyOf(start uint32) survey {
	d.mu.Lock()
	s, ok := d.surveys[start]
	d.mu.Unlock()
	if ok {
		return s
	}
	s = d.code.survey(d.Sorted, start)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ranges+len(s.ranges) >= maxRanges {
		d.surveys, d.ranges = map[uint32]survey{}, 0
	}
	d.surveys[start] = s
	d.ranges += len(s.ranges) + 1
	return s
}
