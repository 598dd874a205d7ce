package repair

import (
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// A Fault is a function that check has found something in.
type Fault struct {
	Function uint32 // the begin of one of its entries, or its start if it has none
	// OfForm means that the record breaks a rule of the format, and is to be replaced even if it is true.
	OfForm bool
}

// A Range is the addresses from Begin up to End.
type Range struct{ Begin, End uint32 }

// Options adjust a plan.
type Options struct {
	// DocumentedOnly declines the forms that Windows' unwinder accepts, but does not document.
	DocumentedOnly bool
	// Search is where to look for further functions that have no entry.
	Search []Range
}

// A Plan is what to change in a function table. Both lists are in order of address.
type Plan struct {
	Repairs []Repair
	Left    []Left
}

// A Repair replaces the entries of one function, or of several that share code.
type Repair struct {
	Function uint32
	Remove   []xdata.Function // as they are in the table; none if the function had no entry
	Add      []Entry          // in order
	Forms    Form             // the undocumented ones that it uses
}

// An Entry is a new entry with its record, which has version 1 and no handler.
type Entry struct {
	Range
	// Info lacks Chained, which needs the address of the parent's record.
	Info xdata.Info
	// Parent is an index into Repair.Add if Info is chained. If that entry is chained itself, it is an earlier one.
	Parent int
}

// A Form is a set of ways to use records that Windows' unwinder accepts, but does not document.
type Form uint8

// The forms.
const (
	ChainedAllocation Form = 1 << iota // a chained record pushes, allocates or sets a frame register
	VolatileFrame                      // the frame register is a volatile one
	SavedRSP                           // RSP is restored from the stack
	OddVectorSave                      // an XMM register lies at an odd multiple of 8 from RSP
	AlignedSaves                       // a chained record counts saves from RSP, while its parent has a frame register
)

var formNames = []string{
	"a chained allocation", "a volatile frame register", "a saved RSP", "an XMM save at an odd multiple of 8",
	"chained saves below an aligned RSP",
}

// Names returns the forms in words.
func (f Form) Names() []string {
	var names []string
	for i, name := range formNames {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// Left is what remains untrue in one function.
type Left struct {
	Function, Address uint32
	Reason            string
	Mend              string // the smallest change that would do
	// Unchecked means that neither check nor another plan will find this once the function has its entries.
	Unchecked bool
}

// Make plans the repair of some functions, and of those without an entry that they call or that a search finds.
// It leaves alone whatever it cannot make truer.
func Make(t *table.Table, faults []Fault, options Options) *Plan {
	g := newGatherer(t, faults, options)
	plan := &Plan{}
	for _, group := range g.gatherAll() {
		group.plan(t, options, plan)
	}
	plan.Left = append(plan.Left, g.left...)
	slices.SortFunc(plan.Repairs, func(a, b Repair) int { return cmp.Compare(a.Function, b.Function) })
	plan.dropOverlaps(t)
	slices.SortStableFunc(plan.Left, func(a, b Left) int { return cmp.Compare(a.Address, b.Address) })
	return plan
}

// Encode appends the records of a repair to data, which will lie at an RVA that is a
// multiple of 4, and returns their entries. The record of a chained entry ends with its parent's entry.
func (r *Repair) Encode(data []byte, rva uint32) ([]byte, []xdata.Function, error) {
	entries := make([]xdata.Function, len(r.Add))
	for _, chained := range []bool{false, true} { // parents first
		for i, e := range r.Add {
			if e.Info.IsChained() != chained {
				continue
			}
			if chained {
				e.Info.Chained = entries[e.Parent]
			}
			data = append(data, make([]byte, -len(data)&3)...)
			entries[i] = xdata.Function{Begin: e.Begin, End: e.End, UnwindInfo: rva + uint32(len(data))}
			var err error
			data, err = e.Info.Append(data)
			if err != nil {
				return nil, nil, err
			}
		}
	}
	return append(data, make([]byte, -len(data)&3)...), entries, nil
}
