package rule

import (
	"fmt"
	"strings"

	"github.com/unwind64/unwind64/xdata"
)

// String writes a rule as in "cfa=rsp+0x30 rbx=[cfa-0x10]".
func (r *Rule) String() string {
	var s strings.Builder
	fmt.Fprintf(&s, "cfa=%s", r.Frame)
	if r.Machine {
		fmt.Fprintf(&s, " rsp=[%s]", sum(CFA, MachineRSP))
	}
	if r.Popped {
		fmt.Fprintf(&s, " rip=%s", r.ReturnIn)
	}
	for _, save := range r.Saves {
		fmt.Fprintf(&s, " %s=%s", save.Reg, r.FromCFA(save))
	}
	return s.String()
}

// FromCFA restates a place in memory from the frame address, where the rule allows that.
func (r *Rule) FromCFA(s Save) Save {
	if s.Where == InMemory && s.Base == r.Frame.Base && !r.Frame.Indirect {
		s.Base, s.Offset = CFA, s.Offset-r.Frame.Offset
	}
	return s
}

// String writes a frame as in "rsp+0x30" or "[rsp+0x20]+0x8".
func (f Frame) String() string {
	if f.Indirect {
		return fmt.Sprintf("[%s]%+#x", sum(f.Base, f.Offset), f.Addend)
	}
	return sum(f.Base, f.Offset)
}

// String writes the place, without the register that it is for.
func (s Save) String() string {
	switch s.Where {
	case InMemory:
		return "[" + sum(s.Base, s.Offset) + "]"
	case InRegister:
		return sum(s.Base, s.Offset)
	}
	return "lost"
}

func sum(base xdata.Reg, offset int64) string {
	name := "cfa"
	if base != CFA {
		name = base.String()
	}
	if offset == 0 {
		return name
	}
	return fmt.Sprintf("%s%+#x", name, offset)
}
