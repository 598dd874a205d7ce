package unwind

import (
	"errors"
	"slices"
	"sync"

	"github.com/unwind64/unwind64/internal/rules/infer"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/xdata"
)

// maxPlans bounds the rules that a module keeps.
const maxPlans = 1 << 16

var errNoRule = errors.New("the symbol file has no rule there")

// An Image is a function table and the bytes that it refers to, by RVA.
// *pecoff.File and *jit.Table are images.
type Image interface {
	// Functions returns the table, in any order.
	Functions() []xdata.Function
	// Bytes returns the bytes from rva on, as far as they are contiguous, or nil.
	Bytes(rva uint32) []byte
}

// A Module holds the rules of one image, wherever that is loaded. It is safe for concurrent use.
type Module struct {
	image    *resolve.Image
	symbols  rule.Source    // instead of image
	sizes    rule.Estimator // likewise
	follower *follower      // instead of all these, if the image changes

	calls   *infer.Calls // with image
	outline rule.Outline // with symbols or sizes, if they have one

	mu    sync.RWMutex
	plans map[planKey]*plan

	distinct planSet
}

type planKey struct {
	rva              uint32
	isReturn, strict bool
}

// NewModule returns the module of an image. A *pecoff.File must stay open while
// the module is in use.
//
// The image must not change, unless it has a method "Generation() uint64" whose
// result is new after each change, as a *jit.Table has. Then the module and its
// walkers follow it: a walk sees every change that was made before it began.
func NewModule(image Image) *Module {
	if changing, ok := image.(changingImage); ok {
		return &Module{follower: &follower{image: changing}}
	}
	m := &Module{plans: map[planKey]*plan{}}
	m.outline, _ = image.(rule.Outline)
	switch source := image.(type) {
	case rule.Estimator:
		m.sizes = source
	case rule.Source:
		m.symbols = source
	default:
		m.image = resolve.New(image)
		m.calls = infer.NewCalls(m.image.Sorted)
	}
	return m
}

// A Description tells people how to get from one instruction to its caller.
type Description struct {
	// Rule reads as in "cfa=rsp+0x30 rbx=[cfa-0x10]". The cfa is the caller's RSP.
	Rule   string
	Method Method
	// Guess marks a rule that neither the table nor the code vouches for.
	// A frame that is found by it has [Origin.Guess] set, unless the two disagree and the stack bears out only one.
	Guess bool
}

// Describe returns the rule at the instruction at rva.
func (m *Module) Describe(rva uint32, options Options) (Description, error) {
	if m.follower != nil {
		m = m.follower.snapshot().module
	}
	key := planKey{rva: rva, strict: options.Strict}
	p := m.shortPlan(key)
	if p == nil {
		var err error
		p, err = m.compile(key)
		if err != nil {
			return Description{}, err
		}
	}
	return Description{Rule: p.String(), Method: p.method, Guess: p.guess || p.isContested()}, nil
}

// Rule is [Module.Describe] without [Description.Guess]: the rule that it returns may be a guess.
func (m *Module) Rule(rva uint32, options Options) (string, Method, error) {
	d, err := m.Describe(rva, options)
	return d.Rule, d.Method, err
}

// plan returns the compiled rule at an address, or nil if there is none.
func (m *Module) plan(key planKey) *plan {
	if p := m.shortPlan(key); p != nil {
		return p
	}
	m.mu.RLock()
	p, ok := m.plans[key]
	m.mu.RUnlock()
	if ok {
		return p
	}
	p, _ = m.compile(key) // a walk needs to know only that there is no rule
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.plans) >= maxPlans {
		clear(m.plans)
	}
	m.plans[key] = p
	return p
}

// shortPlan returns the plan that the short proof gives, or nil. It is found again as fast as if it were kept.
func (m *Module) shortPlan(key planKey) *plan {
	if m.image == nil || key.strict {
		return nil
	}
	compile := func(r *resolve.Result) any { return m.distinct.planOf(r) }
	p, _ := m.image.TheShortWay(key.rva, key.isReturn, compile).(*plan)
	return p
}

// compile returns the plan at an address without the short proof.
func (m *Module) compile(key planKey) (*plan, error) {
	switch {
	case m.sizes != nil:
		return m.compileEstimates(key)
	case m.symbols != nil:
		return m.compileSymbols(key)
	case key.strict:
		return m.compileStrict(key)
	}
	result, err := m.image.TheLongWay(key.rva, key.isReturn)
	if err != nil {
		return nil, err
	}
	return m.distinct.planOf(&result), nil
}

// compileStrict gives Windows' own rule, whose result Windows never checks.
func (m *Module) compileStrict(key planKey) (*plan, error) {
	result, err := m.image.Strict(key.rva)
	if err != nil {
		return nil, err
	}
	p := planOf(&result)
	// Windows takes a function without an entry for a leaf, but one that calls is none.
	p.guess, p.checked = key.isReturn && !result.Listed, false
	p.finish()
	return p, nil
}

// compileEstimates gives the rules that the size of a frame allows, each the rival of the one before.
func (m *Module) compileEstimates(key planKey) (*plan, error) {
	var first *plan
	for _, r := range slices.Backward(m.sizes.Estimates(key.rva, key.isReturn)) {
		p := newPlan(r, ByFrameSize)
		p.checked, p.rival, p.contest = true, first, resolve.Open
		first = p
	}
	if first == nil || key.strict {
		return nil, errNoRule
	}
	first.finish()
	return first, nil
}

// compileSymbols gives a symbol file's rule. Its result is always checked: other
// converters' records are inexact, and leave out functions that are no leaves.
func (m *Module) compileSymbols(key planKey) (*plan, error) {
	rva := key.rva
	if key.isReturn {
		rva-- // the call may be its function's last instruction
	}
	var p *plan
	switch r, found := m.symbols.RuleAt(rva); {
	case found:
		p = newPlan(r, BySymbols)
	case key.isReturn:
		return nil, errNoRule // a function that calls is no leaf
	default:
		p = newPlan(rule.Leaf(), ByLeaf)
		p.guess = true
	}
	p.checked = true
	p.finish()
	return p, nil
}
