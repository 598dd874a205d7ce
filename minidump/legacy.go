package minidump

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// This file reads USERDU64, the full dump that WinDbg's ".dump /f" writes. It has a fixed header in place of streams.

// parseLegacy reads the header, which is USERMODE_CRASHDUMP_HEADER64, and the lists that it points to.
func (p *parser) parseLegacy() (*Dump, error) {
	const machineAMD64 = 0x8664
	c := cursor.At(p.data, 8)
	p.System.Major, p.System.Minor, p.System.Build = c.U32(), uint32(c.U16()), uint32(c.U16())
	machine, threads, modules, regions := c.U32(), c.U32(), c.U32(), c.U32()
	contextsAt, modulesAt, memoryAt, regionsAt, eventAt, threadsAt := c.U64(), c.U64(), c.U64(), c.U64(), c.U64(), c.U64()
	if c.Err() != nil {
		return nil, fmt.Errorf("is a legacy full dump that is cut short in its header: %w", c.Err())
	}
	if machine != machineAMD64 {
		return nil, fmt.Errorf("is a legacy full dump for machine %#x; expected %s", machine, expected)
	}
	part := func(name string, offset uint64, read func(*cursor.Cursor)) {
		p.stream = name
		c := cursor.At(p.data, offset)
		if c.Err() == nil {
			read(&c)
		}
		if c.Err() != nil {
			p.warnf("%w", c.Err())
		}
	}
	part("memory list", regionsAt, func(c *cursor.Cursor) { p.readLegacyMemory(c, regions, memoryAt) })
	p.indexMemory()
	part("thread list", threadsAt, func(c *cursor.Cursor) { p.readLegacyThreads(c, threads) })
	part("list of contexts", contextsAt, p.readLegacyContexts)
	if eventAt != 0 {
		p.ExceptionLost = true // until the event is read
		part("debug event", eventAt, p.readDebugEvent)
	}
	part("module list", modulesAt, func(c *cursor.Cursor) { p.readLegacyModules(c, modules) })
	return p.finish("a legacy full dump")
}

// readLegacyMemory reads a list of MEMORY_BASIC_INFORMATION64, whose bytes follow each other from an offset.
func (p *parser) readLegacyMemory(c *cursor.Cursor, count uint32, offset uint64) {
	p.pages = decodePages(p.list(c, uint64(count), pageRunSize), pageRunSize)
	for _, run := range p.pages {
		offset += uint64(p.appendMemory(run.address, run.size, offset))
	}
	p.sortPages()
}

// appendMemory is addMemory that joins a range to the last one if it follows that. It returns how much the file holds.
func (p *parser) appendMemory(address, size, offset uint64) int {
	before := len(p.memory)
	held := len(p.addMemory(address, size, offset, "a range"))
	if before > 0 && len(p.memory) > before && p.memory[before-1].end() == address {
		last := &p.memory[before-1]
		if last.offset+last.size == offset {
			last.size += p.memory[before].size
			p.memory = p.memory[:before]
		}
	}
	return held
}

// readLegacyThreads reads a list of CRASH_THREAD64.
func (p *parser) readLegacyThreads(c *cursor.Cursor, count uint32) {
	const entrySize, tebField = 80, 16
	for entry := range slices.Chunk(p.list(c, uint64(count), entrySize), entrySize) {
		p.Threads = append(p.Threads, Thread{ID: le.Uint32(entry), TEB: le.Uint64(entry[tebField:])})
	}
}

// readLegacyContexts reads one CONTEXT for each thread.
func (p *parser) readLegacyContexts(c *cursor.Cursor) {
	const contextSize = 0x4d0
	contexts := p.list(c, uint64(len(p.Threads)), contextSize)
	for i := range len(contexts) / contextSize {
		t := &p.Threads[i]
		t.Context = p.decodeContext(contexts[i*contextSize:][:contextSize])
		if t.Context != nil {
			p.findStack(t)
		}
	}
}

// findStack takes the memory from RSP on for a thread's stack, up to the base in its TEB if RSP lies below that.
func (p *parser) findStack(t *Thread) {
	const rsp, baseField = 4, 8
	t.StackAddress = t.Context.GPR[rsp]
	t.Stack = p.Bytes(t.StackAddress)
	teb := cursor.At(p.Bytes(t.TEB), baseField)
	if base := teb.U64(); base > t.StackAddress {
		t.Stack = t.Stack[:min(uint64(len(t.Stack)), base-t.StackAddress)]
	}
}

// readDebugEvent reads the DEBUG_EVENT at which the debugger had stopped the process.
func (p *parser) readDebugEvent(c *cursor.Cursor) {
	const exceptionEvent = 1
	kind := c.U32()
	p.Process.ID = c.U32()
	if kind != exceptionEvent {
		p.ExceptionLost = c.Err() != nil
		return
	}
	p.readExceptionRecord(c)
	if p.Exception == nil {
		return
	}
	// No handler has run since, so the thread's context is that of the exception.
	if i := slices.IndexFunc(p.Threads, func(t Thread) bool { return t.ID == p.Exception.ThreadID }); i >= 0 {
		p.Exception.Context = p.Threads[i].Context
	}
}

// readLegacyModules reads a list of CRASH_MODULE64, each of which is followed by its path.
func (p *parser) readLegacyModules(c *cursor.Cursor, count uint32) {
	for range count {
		m := Module{Base: c.U64(), Size: c.U32()}
		path, _, _ := bytes.Cut(c.Bytes(uint64(c.U32())), []byte{0})
		if len(path) > maxTextUnits {
			c.Failf("a path has %d bytes, over the limit of %d", len(path), maxTextUnits)
		}
		if c.Err() != nil {
			return
		}
		m.Path = decodeANSI(path)
		if err := p.identify(&m); err != nil {
			p.warnf("the build of %s is unknown: its headers in memory: %w", m.Name(), err)
		}
		p.Modules = append(p.Modules, m)
	}
}

// decodeANSI takes text that is not UTF-8 for Latin-1, since the dump does not name its code page.
func decodeANSI(text []byte) string {
	if utf8.Valid(text) {
		return string(text)
	}
	runes := make([]rune, len(text))
	for i, b := range text {
		runes[i] = rune(b)
	}
	return string(runes)
}

// identify reads a module's time stamp, checksum and CodeView record, which the list lacks, from its headers.
func (p *parser) identify(m *Module) error {
	const peOffsetField, timeStampField, magicField, checksumField = 0x3c, 8, 24, 88
	const magic32, debugField32, debugField64 = 0x10b, 168, 184
	c := cursor.At(p.Bytes(m.Base), peOffsetField)
	pe := uint64(c.U32())
	field := func(offset uint64) uint32 {
		c.MoveTo(pe + offset)
		return c.U32()
	}
	if field(0) != le.Uint32([]byte("PE\x00\x00")) {
		c.Failf("there is no PE signature")
		return c.Err()
	}
	m.TimeStamp, m.Checksum = field(timeStampField), field(checksumField)
	debugField := uint64(debugField64)
	if uint16(field(magicField)) == magic32 {
		debugField = debugField32
	}
	m.CodeView = p.codeViewIn(m.Base, field(debugField), field(debugField+4))
	return c.Err()
}

// codeViewIn returns the CodeView record that a debug directory in memory points to, or nil.
func (p *parser) codeViewIn(base uint64, directoryRVA, directorySize uint32) []byte {
	const entrySize, maxEntries, typeField, typeCodeView = 28, 32, 12, 2
	read := func(rva, size uint32) []byte {
		data := p.Bytes(base + uint64(rva))
		return data[:min(uint64(len(data)), uint64(size))]
	}
	for entry := range slices.Chunk(read(directoryRVA, min(directorySize, maxEntries*entrySize)), entrySize) {
		c := cursor.At(entry, typeField)
		if kind, size, rva := c.U32(), c.U32(), c.U32(); kind == typeCodeView && rva != 0 {
			return read(rva, size)
		}
	}
	return nil
}
