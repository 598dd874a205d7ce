package minidump

import (
	"encoding/binary"
	"fmt"
	"sync"
	"time"
	"unicode/utf16"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

const expected = "a minidump of a Windows x64 process"

const maxTextUnits = 32767 // the longest path on Windows

var le = binary.LittleEndian

// A Dump is a parsed minidump. It is safe for concurrent use.
type Dump struct {
	Time      time.Time // zero if unknown
	System    System
	Process   Process
	Threads   []Thread
	Exception *Exception // nil if the dump has none
	Assertion string     // what a Breakpad client recorded of a failed assertion

	// ExceptionLost is set if the dump is damaged where its exception is, or may be. Exception is nil then.
	ExceptionLost bool
	// Annotations are Crashpad's, of the process and of its modules.
	Annotations map[string]string

	Modules        []Module // the main executable is first
	Unloaded       []Module
	FunctionTables []FunctionTable
	Handles        []Handle

	// Warnings are faults that left the rest of the dump usable.
	Warnings []error

	data      []byte
	memory    []region
	pages     []pageRun
	mapping   *file.Mapped
	byAddress struct {
		sync.Once
		modules []namedRange
	}
}

// Open maps and parses the file at path. Its errors name the path.
func Open(path string) (*Dump, error) {
	d, mapping, err := file.Parse(path, Parse)
	if err != nil {
		return nil, err
	}
	d.mapping = mapping
	return d, nil
}

// Close releases a dump from Open. Afterwards Bytes may return nil. A slice of
// its memory, such as a thread's stack, must not be used then: that can end the process.
func (d *Dump) Close() error {
	if d.mapping == nil {
		return nil
	}
	return d.mapping.Close()
}

// streams lists the streams that are read. Each comes after those that it refers to.
var streams = []struct {
	kind uint32
	name string
	read func(*parser, *cursor.Cursor)
}{
	{7, "system information", (*parser).readSystem},
	{15, "process information", (*parser).readProcess},
	{5, "memory list", (*parser).readMemoryList},
	{9, "full memory list", (*parser).readMemory64List},
	{16, "memory information", (*parser).readMemoryInfo},
	{3, "thread list", (*parser).readThreads},
	{8, "extended thread list", (*parser).readExtendedThreads},
	{24, "thread names", (*parser).readThreadNames},
	{0x47670001, "Breakpad information", (*parser).readBreakpadInfo},
	{6, "exception", (*parser).readException},
	{0x47670002, "assertion", (*parser).readAssertion},
	{4, "module list", (*parser).readModules},
	{14, "unloaded module list", (*parser).readUnloadedModules},
	{13, "function tables", (*parser).readFunctionTables},
	{12, "handles", (*parser).readHandles},
	{0x43500001, "Crashpad information", (*parser).readCrashpadInfo},
}

type parser struct {
	*Dump
	stream     string // the stream being read
	cutStream  string // the last one that was reported as cut short
	textBudget int    // names may share their bytes, so their sum is bounded
	refusal    error  // why the dump is not one of ours
}

// Parse reads a dump from the bytes of its file, which it keeps.
func Parse(data []byte) (*Dump, error) {
	p := parser{Dump: &Dump{data: data}, stream: "stream directory", textBudget: 4*len(data) + 1<<16}
	if file.Is(data, file.LegacyDump) {
		return p.parseLegacy()
	}
	if !file.Is(data, file.Minidump) {
		return nil, file.Mismatch(data, expected)
	}
	c := cursor.At(data, 8)
	count, directoryAt := c.U32(), c.U32()
	c.Skip(4)
	p.Time = unixTime(c.U32())
	c.MoveTo(uint64(directoryAt))
	if c.Err() != nil {
		return nil, fmt.Errorf("is a minidump that is cut short before its stream directory: %w", c.Err())
	}
	directory := p.list(&c, uint64(count), 12)
	p.ExceptionLost = uint64(len(directory)) < 12*uint64(count) // until the exception is read
	for _, s := range streams {
		p.stream = s.name
		if body, ok := p.findStream(directory, s.kind); ok {
			c := cursor.New(body)
			s.read(&p, &c)
			if c.Err() != nil {
				p.warnf("%w", c.Err())
			}
		}
		if p.refusal != nil {
			return nil, p.refusal
		}
	}
	p.indexMemory()
	return p.finish("a minidump")
}

// finish returns the dump, unless it has nothing to walk. Kind is what an error calls it.
func (p *parser) finish(kind string) (*Dump, error) {
	if len(p.Threads) == 0 && p.Exception == nil {
		if len(p.Warnings) > 0 {
			return nil, fmt.Errorf("is %s with no thread that can be read: %w", kind, p.Warnings[0])
		}
		return nil, fmt.Errorf("is %s with no threads; expected %s", kind, expected)
	}
	p.Process.WOW64 = isWOW64(p.Modules)
	return p.Dump, nil
}

func (p *parser) findStream(directory []byte, kind uint32) ([]byte, bool) {
	for ; len(directory) > 0; directory = directory[12:] {
		if le.Uint32(directory) == kind {
			c := cursor.New(directory[4:])
			return p.location(&c, "it"), true
		}
	}
	return nil, false
}

func (p *parser) warnf(format string, args ...any) {
	const maxWarnings = 20
	if len(p.Warnings) < maxWarnings {
		p.Warnings = append(p.Warnings, fmt.Errorf("the %s: %w", p.stream, fmt.Errorf(format, args...)))
	} else if len(p.Warnings) == maxWarnings {
		p.Warnings = append(p.Warnings, fmt.Errorf("further damage is not listed, past the limit of %d", maxWarnings))
	}
}

// location reads a size and an offset, and returns what the file holds of those bytes.
func (p *parser) location(c *cursor.Cursor, what string) []byte {
	size, offset := c.U32(), c.U32()
	return p.slice(uint64(offset), uint64(size), what)
}

func (p *parser) slice(offset, size uint64, what string) []byte {
	rest := p.data[min(offset, uint64(len(p.data))):]
	if size <= uint64(len(rest)) {
		return rest[:size:size]
	}
	if p.cutStream != p.stream { // once is enough to say that an upload broke off
		p.cutStream = p.stream
		p.warnf("the file is cut short: %s needs %d bytes at offset %#x, and %d are there", what, size, offset, len(rest))
	}
	return rest
}

// list returns the bytes of count entries, or of as many whole ones as there are.
func (p *parser) list(c *cursor.Cursor, count, entrySize uint64) []byte {
	if held := uint64(c.Len()) / entrySize; held < count {
		p.warnf("only %d of its %d entries are there", held, count)
		count = held
	}
	return c.Bytes(count * entrySize)
}

// countedList reads a 32-bit count and that many entries.
func (p *parser) countedList(c *cursor.Cursor, entrySize uint64) []byte {
	count := uint64(c.U32())
	if uint64(c.Len()) == count*entrySize+4 { // some writers align the entries to 8 bytes
		c.Skip(4)
	}
	return p.list(c, count, entrySize)
}

// sizedList reads a list whose header gives its own size and that of an entry.
func (p *parser) sizedList(c *cursor.Cursor, leastEntrySize uint32) (entries []byte, entrySize int) {
	headerSize, size, count := c.U32(), c.U32(), c.U32()
	c.MoveTo(uint64(headerSize))
	if size < leastEntrySize {
		c.Failf("its entries have %d bytes; expected at least %d", size, leastEntrySize)
		return nil, int(leastEntrySize)
	}
	return p.list(c, uint64(count), uint64(size)), int(size)
}

// text returns the string at an offset in the file, or "" if it cannot be read.
func (p *parser) text(offset uint64) string {
	if offset == 0 {
		return ""
	}
	c := cursor.At(p.data, offset)
	size := c.U32()
	if size > 2*maxTextUnits || int(size) > p.textBudget {
		c.Failf("%d more bytes of text are over the limit", size)
	}
	units := c.Bytes(uint64(size))
	if err := c.Err(); err != nil {
		p.warnf("a name: %w", err)
	}
	p.textBudget -= len(units)
	return decodeUTF16(units)
}

func decodeUTF16(data []byte) string {
	var buffer [128]uint16
	units := buffer[:0]
	for ; len(data) >= 2 && le.Uint16(data) != 0; data = data[2:] {
		units = append(units, le.Uint16(data))
	}
	return string(utf16.Decode(units))
}

func unixTime(seconds uint32) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}
