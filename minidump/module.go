package minidump

import (
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/xdata"
)

// A Module is an image that is or was loaded. Its time stamp and size identify its file.
type Module struct {
	Path      string
	Base      uint64
	Size      uint32
	TimeStamp uint32
	Checksum  uint32 // from its header, or 0
	Version   string // of the file, or ""
	CodeView  []byte // the record that names its PDB, or nil
}

// Name returns the last element of the module's path.
func (m *Module) Name() string { return m.Path[strings.LastIndexAny(m.Path, `\/`)+1:] }

// A FunctionTable is a table that the process registered for generated code.
// Its unwind records and code are in the dump's memory, if anywhere.
type FunctionTable struct {
	Begin, End uint64 // the addresses that it covers
	Base       uint64 // what the entries' RVAs count from
	Functions  []xdata.Function
}

func (p *parser) readModuleHead(c *cursor.Cursor) Module {
	m := Module{Base: c.U64(), Size: c.U32()}
	m.Checksum = c.U32()
	m.TimeStamp, m.Path = c.U32(), p.text(uint64(c.U32()))
	return m
}

func (p *parser) readModules(c *cursor.Cursor) {
	const entrySize, codeViewField, versionSignature = 108, 76, 0xfeef04bd
	entries := p.countedList(c, entrySize)
	p.Modules = make([]Module, 0, len(entries)/entrySize)
	for entry := range slices.Chunk(entries, entrySize) {
		c := cursor.New(entry)
		m := p.readModuleHead(&c)
		if signature, _, high, low := c.U32(), c.U32(), c.U32(), c.U32(); signature == versionSignature {
			m.Version = fmt.Sprintf("%d.%d.%d.%d", high>>16, high&0xffff, low>>16, low&0xffff)
		}
		c.MoveTo(codeViewField)
		if record := p.location(&c, "a CodeView record"); len(record) > 0 {
			m.CodeView = record
		}
		p.Modules = append(p.Modules, m)
	}
}

func (p *parser) readUnloadedModules(c *cursor.Cursor) {
	for entry := range slices.Chunk(p.sizedList(c, 24)) {
		c := cursor.New(entry)
		p.Unloaded = append(p.Unloaded, p.readModuleHead(&c))
	}
}

func (p *parser) readFunctionTables(c *cursor.Cursor) {
	const leastDescriptorSize = 32
	headerSize, descriptorSize, nativeSize, entrySize, count, pad := c.U32(), c.U32(), c.U32(), c.U32(), c.U32(), c.U32()
	if count == 0 {
		return
	}
	if descriptorSize < leastDescriptorSize || entrySize < xdata.FunctionSize {
		c.Failf("its descriptors have %d bytes and its entries %d; expected %d and %d",
			descriptorSize, entrySize, leastDescriptorSize, xdata.FunctionSize)
	}
	c.MoveTo(uint64(headerSize) + uint64(pad))
	for range count {
		descriptor := cursor.New(c.Bytes(uint64(descriptorSize)))
		c.Skip(uint64(nativeSize))
		if c.Err() != nil {
			return
		}
		table := FunctionTable{Begin: descriptor.U64(), End: descriptor.U64(), Base: descriptor.U64()}
		for entry := range slices.Chunk(p.list(c, uint64(descriptor.U32()), uint64(entrySize)), int(entrySize)) {
			function, _ := xdata.DecodeFunction(entry)
			table.Functions = append(table.Functions, function)
		}
		p.FunctionTables = append(p.FunctionTables, table)
		c.Skip(min(uint64(descriptor.U32()), uint64(c.Len())))
	}
}
