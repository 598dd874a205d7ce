package handler

import (
	"bytes"
	"fmt"
	"math/bits"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/demangle"
)

// This file holds Microsoft's C++ data: FuncInfo, and its compressed form FuncInfo4.

const maxTypeName = 4096

func (r *reader) readFuncInfo3(c *cursor.Cursor) {
	const firstMagic, lastMagic, magicMask, noexcept = 0x19930520, 0x19930522, 1<<29 - 1, 4
	r.in("the FuncInfo", c.U32(), func(c *cursor.Cursor) {
		magic := c.U32() & magicMask
		if magic < firstMagic || magic > lastMagic {
			c.Failf("its magic is %#x; expected %#x to %#x", magic, firstMagic, lastMagic)
			return
		}
		states, statesAt, tries, triesAt, changes, changesAt := c.U32(), c.U32(), c.U32(), c.U32(), c.U32(), c.U32()
		if magic == lastMagic {
			c.Skip(8)
			r.Noexcept = c.U32()&noexcept != 0
		}
		r.array("the unwind map", statesAt, states, func(c *cursor.Cursor) {
			r.States = append(r.States, State{int(int32(c.U32())), c.U32()})
		})
		r.array("the IP map", changesAt, changes, func(c *cursor.Cursor) { r.changeState(c, c.U32(), int(int32(c.U32()))) })
		r.endStates()
		r.array("the try map", triesAt, tries, func(c *cursor.Cursor) {
			low, high, _, catches, catchesAt := c.U32(), c.U32(), c.U32(), c.U32(), c.U32()
			scope := r.tryScope(c, low, high)
			r.array("a handler array", catchesAt, catches, func(c *cursor.Cursor) {
				adjectives, descriptor, _, funclet, _ := c.U32(), c.U32(), c.U32(), c.U32(), c.U32()
				scope.Actions = append(scope.Actions, r.catch(c, adjectives, descriptor, funclet))
			})
			r.Scopes = append(r.Scopes, scope)
		})
	})
}

func (r *reader) array(what string, rva, count uint32, read func(*cursor.Cursor)) {
	if count > 0 {
		r.in(what, rva, func(c *cursor.Cursor) { r.each(c, count, func() { read(c) }) })
	}
}

// changeState notes that a state holds from rva to the next change.
func (r *reader) changeState(c *cursor.Cursor, rva uint32, state int) {
	if state < -1 || state >= max(len(r.States), 1) {
		c.Failf("state %d is not one of the function's %d", state, len(r.States))
	}
	if last := len(r.StateRanges) - 1; last >= 0 {
		r.StateRanges[last].End = rva
	}
	r.StateRanges = append(r.StateRanges, StateRange{Range{rva, rva}, state})
}

// endStates ends the last range with its fragment, and drops those that have no state.
func (r *reader) endStates() {
	if last := len(r.StateRanges) - 1; last >= 0 {
		entry, _ := r.table.Lookup(r.StateRanges[last].Begin)
		r.StateRanges[last].End = entry.End
	}
	r.StateRanges = slices.DeleteFunc(r.StateRanges, func(s StateRange) bool { return s.State < 0 || s.Begin >= s.End })
}

func (r *reader) tryScope(c *cursor.Cursor, low, high uint32) Scope {
	var scope Scope
	if !r.spend(c, len(r.StateRanges)) {
		return scope
	}
	for _, s := range r.StateRanges {
		if s.State < int(low) || s.State > int(high) {
			continue
		}
		if last := len(scope.Ranges) - 1; last >= 0 && scope.Ranges[last].End == s.Begin {
			scope.Ranges[last].End = s.End
		} else {
			scope.Ranges = append(scope.Ranges, s.Range)
		}
	}
	return scope
}

func (r *reader) catch(c *cursor.Cursor, adjectives, descriptor, funclet uint32) Action {
	const isConst, isReference = 1, 8
	action := Action{Kind: Catch, Address: r.code(c, funclet), Type: "..."}
	if descriptor == 0 {
		return action
	}
	if name := r.descriptorName(descriptor); name != "" {
		action.Type = name
		if adjectives&isConst != 0 {
			action.Type = "const " + action.Type
		}
		if adjectives&isReference != 0 {
			action.Type += " &"
		}
	}
	r.spend(c, len(action.Type)/16)
	return action
}

func (d *Decoder) descriptorName(rva uint32) string {
	const nameField = 16
	name, ok := cString(d.file.Bytes(rva + nameField))
	if !ok {
		return fmt.Sprintf("<type at %#x>", rva)
	}
	return demangle.Type(name)
}

func cString(data []byte) (string, bool) {
	text, _, ok := bytes.Cut(data[:min(len(data), maxTypeName)], []byte{0})
	return string(text), ok
}

// varint reads a number whose first byte's low bits give its length.
func varint(c *cursor.Cursor) uint32 {
	n := uint32(c.U8())
	length := min(bits.TrailingZeros32(^n), 4) + 1
	if length == 5 {
		return c.U32()
	}
	for i := 1; i < length; i++ {
		n |= uint32(c.U8()) << (8 * i)
	}
	return n >> length
}

// list reads a table of FuncInfo4, which starts with its count.
func (r *reader) list(what string, rva uint32, read func(*cursor.Cursor)) {
	r.in(what, rva, func(c *cursor.Cursor) { r.each(c, varint(c), func() { read(c) }) })
}

func (r *reader) readFuncInfo4(c *cursor.Cursor) {
	const separated, hasBBT, hasStates, hasTries, noexcept, reserved = 0x02, 0x04, 0x08, 0x10, 0x40, 0x80
	r.in("the FuncInfo4", c.U32(), func(c *cursor.Cursor) {
		header := c.U8()
		r.Noexcept = header&noexcept != 0
		if header&reserved != 0 {
			c.Failf("its header %#x has the reserved bit", header)
			return
		}
		if header&hasBBT != 0 {
			varint(c)
		}
		if header&hasStates != 0 {
			r.readStates4(c.U32())
		}
		var triesAt uint32
		if header&hasTries != 0 {
			triesAt = c.U32()
		}
		if changesAt := c.U32(); header&separated == 0 {
			r.readChanges4(r.function.Begin, changesAt)
		} else {
			r.list("the segment map", changesAt, func(c *cursor.Cursor) { r.readChanges4(r.code(c, c.U32()), c.U32()) })
		}
		if header&hasTries != 0 {
			r.list("the try map", triesAt, r.readTry4)
		}
	})
}

func (r *reader) readStates4(rva uint32) {
	const noAction, funclet = 0, 3
	var starts []int
	r.list("the unwind map", rva, func(c *cursor.Cursor) {
		starts = append(starts, c.Offset())
		word := varint(c)
		back := starts[len(starts)-1] - int(word>>2) // in bytes, to the parent's entry
		state := State{Parent: -1}
		if parent, found := slices.BinarySearch(starts[:len(starts)-1], back); found {
			state.Parent = parent
		} else if back >= starts[0] {
			c.Failf("a state leads to no earlier entry")
		}
		if kind := word & 3; kind != noAction {
			state.Cleanup = r.code(c, c.U32())
			if kind != funclet {
				varint(c) // where the object lies
			}
		}
		r.States = append(r.States, state)
	})
}

func (r *reader) readChanges4(address, rva uint32) {
	earlier := r.StateRanges
	r.StateRanges = nil
	r.list("the IP map", rva, func(c *cursor.Cursor) {
		address += varint(c)
		r.changeState(c, address, int(varint(c))-1)
	})
	r.endStates()
	r.StateRanges = append(earlier, r.StateRanges...)
}

func (r *reader) readTry4(c *cursor.Cursor) {
	const hasAdjectives, hasType, hasVariable, continuesAtRVAs = 1, 2, 4, 8
	low, high, _, catchesAt := varint(c), varint(c), varint(c), c.U32()
	scope := r.tryScope(c, low, high)
	r.list("a handler map", catchesAt, func(c *cursor.Cursor) {
		var adjectives, descriptor uint32
		header := c.U8()
		if header&hasAdjectives != 0 {
			adjectives = varint(c)
		}
		if header&hasType != 0 {
			descriptor = c.U32()
		}
		if header&hasVariable != 0 {
			varint(c)
		}
		scope.Actions = append(scope.Actions, r.catch(c, adjectives, descriptor, c.U32()))
		for range header >> 4 & 3 {
			if header&continuesAtRVAs != 0 {
				c.U32()
			} else {
				varint(c)
			}
		}
	})
	r.Scopes = append(r.Scopes, scope)
}

// ThrownType returns the type that the ThrowInfo at an RVA describes, or "".
// A C++ exception of Microsoft's has that address as its third parameter.
func (d *Decoder) ThrownType(throwInfo uint32) string {
	const typesField, firstElement, descriptorField = 12, 4, 4
	rva := throwInfo
	for _, field := range []uint32{typesField, firstElement, descriptorField} {
		c := cursor.New(d.file.Bytes(rva + field))
		rva = c.U32()
		if rva == 0 {
			return ""
		}
	}
	return d.descriptorName(rva)
}
