package golang

import (
	"fmt"
	"iter"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

// A Table is the line table of an image. It is a symbol.Source, and reads nothing until it is asked.
type Table struct {
	layout func() (*layout, error)
	last   atomic.Pointer[symbol.Function] // a listing asks for each instruction of one function
}

// New returns the table of an image that Go's linker made.
func New(image *pecoff.File) *Table {
	return &Table{layout: sync.OnceValues(func() (*layout, error) {
		l, err := findLayout(image)
		if err != nil {
			return nil, fmt.Errorf("the Go line table: %w", err)
		}
		return l, nil
	})}
}

// FunctionAt implements symbol.Source.
func (t *Table) FunctionAt(rva uint32) (*symbol.Function, error) {
	if last := t.last.Load(); last != nil && last.Contains(rva) {
		return last, nil
	}
	l, err := t.layout()
	if err != nil || rva < l.text {
		return nil, err
	}
	next := sort.Search(l.count+1, func(i int) bool { return l.offsetOf(i) > rva-l.text })
	if next == 0 || next > l.count {
		return nil, nil
	}
	f, err := l.function(next - 1)
	if f == nil || !f.Contains(rva) {
		return nil, err
	}
	if err == nil {
		t.last.Store(f)
	}
	return f, err
}

// Functions implements symbol.Source.
func (t *Table) Functions() iter.Seq2[*symbol.Function, error] {
	return func(yield func(*symbol.Function, error) bool) {
		l, err := t.layout()
		if err != nil {
			yield(nil, err)
			return
		}
		for i := range l.count {
			f, err := l.function(i)
			if (f != nil || err != nil) && !yield(f, err) {
				return
			}
		}
	}
}

// LabelBefore implements symbol.Source. The table has no labels.
func (*Table) LabelBefore(uint32) (symbol.Label, bool) { return symbol.Label{}, false }

// LabelsAt implements symbol.Source.
func (*Table) LabelsAt(uint32) []symbol.Label { return nil }

// Labels implements symbol.Source.
func (*Table) Labels() iter.Seq[symbol.Label] { return func(func(symbol.Label) bool) {} }
