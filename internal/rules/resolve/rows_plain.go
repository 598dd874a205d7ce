package resolve

import (
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

// listPlain lists the whole entry of l.fragment from its prolog and epilogs
// alone, and reports whether it could. Between those, the body's rule holds.
func (l *lister) listPlain(entry xdata.Function) bool {
	plain := l.PlainOf(entry)
	if plain == nil || plain.EndOfCode != entry.End {
		return false
	}
	body, err := byTable(&l.fragment, plain.aboutBody())
	body.Rule = l.keep(&body.Rule)
	rva := l.listByTable(entry.Begin, plain.settled)
	for i := 0; i < len(plain.epilogs); i += 2 {
		begin, end := plain.epilogs[i], min(plain.epilogs[i+1], entry.End)
		if rva < begin {
			l.add(rva, begin, &body, err)
		}
		rva = l.listByTable(begin, end)
	}
	if rva < entry.End {
		l.add(rva, entry.End, &body, err)
	}
	return true
}

// listByTable lists what l.fragment says of each instruction from rva to end, and returns end.
func (l *lister) listByTable(rva, end uint32) uint32 {
	inBody := false // as the last instruction was, so that the run has that rule
	for rva < end {
		var inst x86.Inst
		inst.Decode(l.Sorted.Bytes(rva))
		next := endOf(&inst, rva, end)
		wasInBody := inBody
		inBody = l.fragment.IsPastPrologs(rva) && !l.fragment.MayBeInEpilog(&inst)
		if inBody && wasInBody {
			l.run.End = next
		} else {
			result, err := byTable(&l.fragment, question{rva: rva})
			l.add(rva, next, &result, err)
		}
		rva = next
	}
	return end
}
