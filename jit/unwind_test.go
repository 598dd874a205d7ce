package jit_test

import (
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/jit"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

const (
	regionBase = 0x40000000
	stackBase  = 0x20000
	functionAt = 0x40
	afterCall  = functionAt + 6
)

// A process has one table, and a module and walker that were made while it was empty.
type process struct {
	region []byte
	table  *jit.Table
	module *unwind.Module
	walker *unwind.Walker
}

func newProcess(options unwind.Options) *process {
	p := &process{region: make([]byte, 0x200)}
	p.table = synth.Must(jit.NewTable(p.region, 0x100))
	p.module = unwind.NewModule(p.table)
	p.walker = unwind.NewWalker(unwind.Mappings{{Base: regionBase, Size: 0x200, Module: p.module}}, options)
	return p
}

// compile installs "sub rsp, size; call rax; nop; add rsp, size; ret".
func (p *process) compile(size uint8) {
	code := synth.Bytes(synth.Hex("48 83 ec"), size, synth.Hex("ff d0 90 48 83 c4"), size, synth.Hex("c3"))
	copy(p.region[functionAt:], code)
	var b xdata.Builder
	b.Alloc(4, uint32(size))
	b.EndProlog(4)
	synth.Must(p.table.Add(functionAt, functionAt+uint32(len(code)), synth.Must(b.Append(nil, len(code)))))
}

// recursion returns a thread that is three calls deep in the function, which has a frame of this size.
func recursion(size uint8) (*unwind.Context, *unwind.Region) {
	top := &unwind.Context{RIP: regionBase + afterCall}
	top.GPR[xdata.RSP] = stackBase
	locals, again := make([]byte, size), uint64(regionBase+afterCall)
	return top, &unwind.Region{Address: stackBase, Data: synth.Bytes(locals, again, locals, again, locals, uint64(0))}
}

// walks has each way to walk. They return the callers that are certain and come from the table.
var walks = map[string]func(*unwind.Walker, *unwind.Context, unwind.Memory) int{
	"Addresses": func(w *unwind.Walker, top *unwind.Context, stack unwind.Memory) (callers int) {
		frames, _ := w.Addresses(nil, top, stack)
		for _, f := range frames {
			callers += countIfTabled(f.Origin)
		}
		return callers
	},
	"Walk": func(w *unwind.Walker, top *unwind.Context, stack unwind.Memory) (callers int) {
		w.Walk(top, stack, func(f *unwind.Frame) bool {
			callers += countIfTabled(f.Origin)
			return true
		})
		return callers
	},
	"Step": func(w *unwind.Walker, top *unwind.Context, stack unwind.Memory) (callers int) {
		for f := (unwind.Frame{Context: *top}); w.Step(&f, stack, nil) == unwind.NotStopped; {
			callers += countIfTabled(f.Origin)
		}
		return callers
	},
}

func countIfTabled(origin unwind.Origin) int {
	if origin.Method == unwind.ByTable && !origin.Guess {
		return 1
	}
	return 0
}

func TestWalkerFollowsTable(t *testing.T) {
	for name, walk := range walks {
		for _, options := range []unwind.Options{{}, {Strict: true}} {
			p := newProcess(options)
			for _, size := range []uint8{0x28, 0x48, 0x18} {
				top, stack := recursion(size)
				if got := walk(p.walker, top, stack); got != 0 {
					t.Errorf("%s, %+v: %d callers by a table that is empty", name, options, got)
				}
				p.compile(size)
				if got := walk(p.walker, top, stack); got != 2 {
					t.Errorf("%s, %+v: %d callers with frames of %#x, want 2", name, options, got, size)
				}
				if err := p.table.Remove(functionAt); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
}

func TestModuleFollowsTable(t *testing.T) {
	p := newProcess(unwind.Options{})
	for size, want := range map[uint8]string{0x28: "cfa=rsp+0x30", 0x48: "cfa=rsp+0x50"} {
		p.compile(size)
		if got, method, err := p.module.Rule(afterCall, unwind.Options{}); got != want || method != unwind.ByTable {
			t.Errorf("got %q by %v, %v; want %q by the table", got, method, err, want)
		}
		if err := p.table.Remove(functionAt); err != nil {
			t.Fatal(err)
		}
	}
}

func TestUnchangedTableCostsNoAllocation(t *testing.T) {
	p := newProcess(unwind.Options{})
	p.compile(0x28)
	top, stack := recursion(0x28)
	frames := make([]unwind.Address, 0, 8)
	allocations := testing.AllocsPerRun(10, func() { frames, _ = p.walker.Addresses(frames[:0], top, stack) })
	if allocations != 0 || len(frames) != 3 {
		t.Errorf("%v allocations for %d frames", allocations, len(frames))
	}
}
