package infer

import "github.com/unwind64/unwind64/internal/testing/synth"

// The tests give each weight by its name, and no choice is a close one, so the weights can be fitted anew.

// The modules of the test process. Each has moduleSize bytes.
const (
	app        = synth.Base
	library    = 0x7ff1_0000_0000
	kernel32   = 0x7ff2_0000_0000
	ntdll      = 0x7ff3_0000_0000
	moduleSize = 0x100000
)

// Its addresses. Those in app are in functions with the least of frames.
const (
	seen    = app + 0x1005 // after a call
	listed  = app + 0x1015 // in a function of a symbol file
	sized   = app + 0x1025 // a rule is all that is known of it
	starter = app + 0x1035 // in a function that starts threads
	growing = app + 0x1045 // in a function that uses alloca
	data    = app + 0x1055

	unseen    = library + 0x2005
	round     = library + 0x2010
	ruleless  = library + 0x2025 // in a function of a symbol file, without a rule
	inDump    = library + 0x2030 // after a call that the dump holds
	thunk     = kernel32 + 0x3005
	root      = ntdll + 0x4005
	generated = 0x5000_0000

	stackAt = synth.StackAt
)

type words = []uint64

type process struct {
	words map[uint64]Word
	names map[uint64]string // by base
	asked int
}

func newProcess() *process {
	return &process{
		words: map[uint64]Word{
			seen:     {Kind: AfterCall, Frame: leastFrame},
			listed:   {Kind: InCode, Frame: leastFrame},
			sized:    {Kind: Unseen, Frame: leastFrame},
			starter:  {Kind: AfterCall, Frame: leastFrame},
			growing:  {Kind: AfterCall, Frame: leastFrame, MayGrow: true},
			data:     {Kind: Data},
			ruleless: {Kind: InCode},
			inDump:   {Kind: AfterCall},
		},
		names: map[uint64]string{app: "app.exe", library: "library.dll", kernel32: "KERNEL32.DLL", ntdll: "ntdll.dll"},
	}
}

func (p *process) Word(address uint64, _ bool) Word {
	p.asked++
	word, special := p.words[address]
	word.Address = address
	base := address &^ (moduleSize - 1)
	if _, inModule := p.names[base]; inModule {
		word.Base = base
	}
	switch {
	case special:
	case word.Base != 0:
		word.Kind = Unseen
	case base == generated:
		word.Kind = Generated
	}
	return word
}

func (p *process) KnowsNothingOf(address uint64) bool {
	_, inModule := p.names[address&^(moduleSize-1)]
	return !inModule
}

func (p *process) StartsThreads(address uint64) bool { return address == starter }
func (p *process) ModuleName(address uint64) string  { return p.names[address&^(moduleSize-1)] }

func (p *process) read(stack words) *Stack {
	s := new(Stack)
	s.Read(p, stackAt, synth.Bytes(stack), 0)
	return s
}

// slot returns the address of a word of the stack. A call writes only those with odd indexes.
func slot(index uint64) uint64 { return stackAt + wordSize*index }

// calling returns the frame of a function that is making a call, with RSP at the top of the stack.
func calling() Frame { return Frame{RSP: stackAt, IsReturn: true} }
