package golang

import (
	"fmt"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

const maxInlineDepth = 128

// A call is an inlined call, or at the root the function itself.
type call struct {
	symbol.Inline
	parent   *call
	children []*call
}

// A callTree reads the inlined calls of one function.
type callTree struct {
	*layout
	function *symbol.Function
	runs     []run  // of the index of the innermost call, or -1
	listAt   uint32 // in funcdata
	root     call
	calls    map[int32]*call
}

func (l *layout) addInlines(f *symbol.Function, runs []run, listAt uint32) error {
	if len(runs) == 0 {
		return nil
	}
	t := callTree{layout: l, function: f, runs: runs, listAt: listAt, calls: map[int32]*call{}}
	t.root.Depth = -1
	for _, r := range runs {
		innermost, err := t.call(r.value, 0)
		if err != nil {
			return err
		}
		for c := innermost; c != &t.root; c = c.parent {
			if last := len(c.Ranges) - 1; last >= 0 && c.Ranges[last].End == r.Begin {
				c.Ranges[last].End = r.End
			} else {
				c.Ranges = append(c.Ranges, r.Range)
			}
		}
	}
	t.list(&t.root)
	return nil
}

// call returns the call with an index. Below counts the calls within it that are being read, which ends a cycle.
func (t *callTree) call(index int32, below int) (*call, error) {
	if index < 0 {
		return &t.root, nil
	}
	if known := t.calls[index]; known != nil {
		return known, nil
	}
	c := cursor.At(t.funcdata, uint64(t.listAt)+uint64(index)*t.callSize+t.callNameField)
	// The site is an instruction that has the position of the call, and belongs to the caller.
	nameAt, site := c.U32(), t.function.Begin+c.U32()
	if c.Err() != nil {
		return nil, fmt.Errorf("its inlined call %d: %w", index, c.Err())
	}
	name, err := textAt(t.names, nameAt)
	if err != nil {
		return nil, fmt.Errorf("its inlined call %d: %w", index, err)
	}
	caller, ok := symbol.Find(t.runs, site)
	if !ok {
		return nil, fmt.Errorf("its inlined call %d is made at %#x, outside it", index, site)
	}
	if below == maxInlineDepth {
		return nil, errTooDeep
	}
	parent, err := t.call(caller.value, below+1)
	if err != nil {
		return nil, err
	}
	if parent.Depth+1 == maxInlineDepth {
		return nil, errTooDeep
	}
	line, _ := symbol.Find(t.function.Lines, site)
	read := &call{Inline: symbol.Inline{Depth: parent.Depth + 1, Name: name, Call: line.Position}, parent: parent}
	parent.children, t.calls[index] = append(parent.children, read), read
	return read, nil
}

var errTooDeep = fmt.Errorf("its calls are inlined more than %d deep", maxInlineDepth)

// list adds the calls within one to the function, each followed by its own.
func (t *callTree) list(parent *call) {
	for _, c := range parent.children {
		t.function.Inlines = append(t.function.Inlines, c.Inline)
		t.list(c)
	}
}
