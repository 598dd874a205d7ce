package unwind

import (
	"errors"
	"sort"
	"sync"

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
	image   *resolve.Image
	symbols rule.Source // instead of image

	mu    sync.RWMutex
	plans map[planKey]*plan
}

type planKey struct {
	rva              uint32
	isReturn, strict bool
}

// NewModule returns the module of an image, which must not change while the module is in use.
func NewModule(image Image) *Module {
	m := &Module{plans: map[planKey]*plan{}}
	if source, ok := image.(rule.Source); ok {
		m.symbols = source
	} else {
		m.image = resolve.New(image)
	}
	return m
}

// Rule describes, for people, how to get from the instruction at rva to its
// caller, as in "cfa=rsp+0x30 rbx=[cfa-0x10]". The cfa is the caller's RSP.
func (m *Module) Rule(rva uint32, options Options) (string, Method, error) {
	p, err := m.compile(planKey{rva: rva, strict: options.Strict})
	if err != nil {
		return "", 0, err
	}
	return p.String(), p.method, nil
}

// plan returns the compiled rule at an address, or nil if there is none.
func (m *Module) plan(key planKey) *plan {
	m.mu.RLock()
	p, ok := m.plans[key]
	m.mu.RUnlock()
	if ok {
		return p
	}
	p, _ = m.compile(key)
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.plans) >= maxPlans {
		clear(m.plans)
	}
	m.plans[key] = p
	return p
}

func (m *Module) compile(key planKey) (*plan, error) {
	if m.symbols != nil {
		return m.compileSymbols(key)
	}
	var result resolve.Result
	var err error
	if key.strict {
		result, err = m.image.Strict(key.rva)
		result.Guess = key.isReturn && !result.Listed // a function that calls is no leaf
	} else {
		result, err = m.image.At(key.rva, key.isReturn)
	}
	if err != nil {
		return nil, err
	}
	return planOf(&result, key.strict), nil
}

func (m *Module) compileSymbols(key planKey) (*plan, error) {
	rva := key.rva
	if key.isReturn {
		rva--
	}
	r, ok := m.symbols.RuleAt(rva)
	method := BySymbols
	if !ok {
		if r, method = rule.Leaf(), ByLeaf; key.isReturn {
			return nil, errNoRule
		}
	}
	// Other converters' records are inexact, and leave out functions that are no leaves.
	p := newPlan(r, method)
	p.checked, p.guess = true, !ok
	return p, nil
}

// A Mapping is a module at an address in one process.
type Mapping struct {
	Base, Size uint64
	Module     *Module // nil if its image is not to be had
}

// Modules finds the modules of a process. It may load them when first asked.
type Modules interface {
	// Find returns the mapping that holds an address.
	Find(address uint64) (Mapping, bool)
}

// Mappings is a Modules. It must be in order of Base.
type Mappings []Mapping

// Find implements Modules.
func (list Mappings) Find(address uint64) (Mapping, bool) {
	i := sort.Search(len(list), func(i int) bool { return list[i].Base > address })
	if i == 0 || address-list[i-1].Base >= list[i-1].Size {
		return Mapping{}, false
	}
	return list[i-1], true
}
