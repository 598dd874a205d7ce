package resolve

import (
	"errors"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// maxRanges bounds the memory that an image's surveys hold.
const maxRanges = 1 << 17

var (
	errNotCode = errors.New("the address is not in the image's code")
	errARM64   = errors.New("the address is in ARM64 code")
)

// A LimitWatcher is a process's modules that want to know of each address whose result is CutShort.
type LimitWatcher interface{ NoteCutShort(address uint64) }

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
	RivalGuessed          // the rival is taken if the stack bears it out, and is a guess even then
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
	// CutShort means that the code was not followed to the end, since that met a limit.
	CutShort bool
	// Clobbered has the registers that the function has changed, where that is no fault of the table's.
	Clobbered uint64

	Contest Contest
	Rival   rule.Rule

	// The rest is what the table says, whatever the source.
	Listed       bool
	Depth        int64 // of RSP below the frame address, leaving out what the body allocates
	Establisher  rule.Frame
	HandlerFlags xdata.Flags // zero if no handler applies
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
func New(image table.Image) *Image { return newImage(table.Sorted(image), table.AsStored(image)) }

func newImage(sorted, stored *table.Table) *Image {
	return &Image{
		Sorted: sorted, stored: stored,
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
	d := deciders.Get().(*decider)
	defer deciders.Put(d)
	if err := d.fragment.Load(m.stored, entry); err != nil {
		return Result{}, err
	}
	result, err := byTable(&d.fragment, question{rva: rva})
	return result.detached(), err
}

// At returns the true rule at rva. If that is a return address, the rule is the
// one during the call, which holds even if the call is its function's last instruction.
// It is TheShortWay with a compile of its own, and else TheLongWay.
func (m *Image) At(rva uint32, returnAddress bool) (Result, error) {
	detach := func(r *Result) any { return r.detached() }
	if short, ok := m.TheShortWay(rva, returnAddress, detach).(Result); ok {
		return short.detached(), nil
	}
	return m.TheLongWay(rva, returnAddress)
}

// Handler returns the handler of the function that holds an address, and where its data lies. Whether it
// applies there is in the result. Strict takes the table as it is stored.
func (m *Image) Handler(rva uint32, strict bool) (handler, data uint32) {
	t := m.Sorted
	if strict {
		t = m.stored
	}
	d := deciders.Get().(*decider)
	defer deciders.Put(d)
	entry, listed := t.Lookup(rva)
	if !listed || d.fragment.Load(t, entry) != nil {
		return 0, 0
	}
	primary := d.fragment.Primary()
	return primary.Info.Handler, primary.HandlerData()
}

// TheLongWay is At without the short proof, which tests hold equal to it.
func (m *Image) TheLongWay(rva uint32, returnAddress bool) (Result, error) {
	d := deciders.Get().(*decider)
	defer deciders.Put(d)
	d.Image, d.code.CutShort = m, false
	result, err := d.decide(question{rva, returnAddress})
	result.CutShort = d.code.CutShort
	return result.detached(), err
}

func (d *decider) decide(q question) (Result, error) {
	entry, listed := d.Sorted.Lookup(q.inside())
	if !listed {
		return d.unlisted(q, survey{})
	}
	if err := d.fragment.Load(d.Sorted, entry); err != nil {
		return d.unreadable(q, err)
	}
	return d.listed(q, d.surveyOf(d.fragment.Primary().Begin))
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
	return leafResult, nil
}

var leafResult = Result{Rule: rule.Leaf(), Source: FromLeaf, Establisher: leafAnswer.Establisher}

// byTable returns what a fragment's records say. It is valid until the next use of the fragment.
func byTable(f *table.Fragment, q question) (Result, error) {
	at := (*table.Fragment).At
	if q.isReturn {
		at = (*table.Fragment).OutsideEpilog // an epilog has no call
	}
	answer, err := at(f, q.rva)
	if err != nil {
		return Result{}, err
	}
	r := Result{Rule: answer.Rule, Listed: true, Depth: answer.Depth, Establisher: answer.Establisher}
	if f.HandlerApplies(q.rva, answer.Phase) {
		r.HandlerFlags = f.Primary().Info.Flags & (xdata.FlagExceptionHandler | xdata.FlagUnwindHandler)
	}
	return r, nil
}

// surveyOf returns the survey of the function that starts at an address, and keeps it for other walks.
func (d *decider) surveyOf(start uint32) survey {
	d.mu.Lock()
	s, ok := d.surveys[start]
	d.mu.Unlock()
	if !ok {
		s = d.newSurvey(start)
	}
	d.code.CutShort = d.code.CutShort || s.cutShort
	return s
}

func (d *decider) newSurvey(start uint32) survey {
	earlier := d.code.CutShort
	d.code.CutShort = false
	s := d.code.survey(d.Sorted, start)
	s.cutShort, d.code.CutShort = d.code.CutShort, earlier
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ranges+len(s.ranges) >= maxRanges {
		d.surveys, d.ranges = map[uint32]survey{}, 0
	}
	d.surveys[start] = s
	d.ranges += len(s.ranges) + 1
	return s
}
