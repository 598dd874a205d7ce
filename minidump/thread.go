package minidump

import (
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// A Thread is one thread of the process.
type Thread struct {
	ID      uint32
	Name    string
	TEB     uint64
	Context *Context // nil if the dump has none
	// WroteDump marks the thread that a Breakpad client wrote the dump from, whose context tells nothing.
	WroteDump bool
	// Requested marks the thread that asked a Breakpad client for the dump, or that a lost exception names.
	Requested bool

	StackAddress uint64 // where Stack starts
	Stack        []byte // as much of the stack as the dump holds

	stackSize uint32
}

func (p *parser) readThreads(c *cursor.Cursor) { p.readThreadEntries(c, 48) }

// readExtendedThreads reads a ThreadEx list, whose entries end with a backing store that x64 does not have.
func (p *parser) readExtendedThreads(c *cursor.Cursor) {
	if len(p.Threads) == 0 {
		p.readThreadEntries(c, 64)
	}
}

func (p *parser) readThreadEntries(c *cursor.Cursor, entrySize int) {
	const tebField = 16
	entries := p.countedList(c, uint64(entrySize))
	p.Threads = make([]Thread, 0, len(entries)/entrySize)
	contexts := make([][]byte, 0, cap(p.Threads))
	for entry := range slices.Chunk(entries, entrySize) {
		c := cursor.New(entry)
		t := Thread{ID: c.U32()}
		c.MoveTo(tebField)
		t.TEB, t.StackAddress, t.stackSize = c.U64(), c.U64(), c.U32()
		// A full dump leaves the offset at zero, and has the stack in its memory list.
		if offset := c.U32(); offset != 0 {
			t.Stack = p.addMemory(t.StackAddress, uint64(t.stackSize), uint64(offset), "a stack")
		}
		p.Threads, contexts = append(p.Threads, t), append(contexts, p.location(&c, "a context"))
	}
	p.setContexts(contexts)
}

func (p *parser) readThreadNames(c *cursor.Cursor) {
	const entrySize = 12
	names := map[uint32]string{}
	for entry := range slices.Chunk(p.countedList(c, entrySize), entrySize) {
		names[le.Uint32(entry)] = p.text(le.Uint64(entry[4:]))
	}
	for i := range p.Threads {
		t := &p.Threads[i]
		t.Name = names[t.ID]
		delete(names, t.ID) // threads that repeat an id may not multiply its name
	}
}

func (p *parser) readBreakpadInfo(c *cursor.Cursor) {
	const hasDumpThread, hasRequester = 1, 2
	valid, id := c.U32(), c.U32()
	for i := range p.Threads {
		p.Threads[i].WroteDump = valid&hasDumpThread != 0 && p.Threads[i].ID == id
	}
	if valid&hasRequester == 0 {
		return
	}
	if requester := c.U32(); c.Err() == nil {
		p.markRequested(requester)
	}
}

func (p *parser) markRequested(id uint32) {
	first := slices.IndexFunc(p.Threads, func(t Thread) bool { return t.ID == id })
	for i := range p.Threads {
		p.Threads[i].Requested = i == first
	}
}
