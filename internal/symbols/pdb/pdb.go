// Package pdb reads names, lines, inlined calls and the sizes of frames from a program database.
//
// It reads only what a query needs: the one compiland that holds the address,
// and single records of the other streams.
package pdb

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"sort"
	"sync"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// Streams with fixed numbers.
const (
	infoStream = 1
	typeStream = 2
	dbiStream  = 3
	idStream   = 4
)

// maxCompilands is how many compilands keep their index in memory.
const maxCompilands = 256

// A File is an open PDB. It is a symbol.Source, a rule.Estimator and a rule.Outline.
type File struct {
	// ID is the debug id, which an image's CodeView record repeats.
	ID string
	// FastLink is true if the linker left most of the debug information in the objects.
	FastLink bool

	mu     sync.Mutex
	name   string
	closer io.Closer
	msf    *msf
	dbi    dbi
	names  *stream // the /names string table
	layout layout
	ids    typeTable
	types  typeTable
	loaded map[int]*compiland
	tables func() *tables

	data           dataTypes         // read only for variables
	parameterLists map[uint32]string // by a function's type

	compilandByName map[string]int            // made when first needed
	exports         map[int]map[uint32]uint32 // of the compilands that others have referred to
}

// Open opens the PDB at path. Its errors, and those of its methods, name the path.
func Open(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	f, err := New(path, file, info.Size())
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	f.closer = file
	return f, nil
}

// New reads a PDB of a given size, which errors call name.
func New(name string, r io.ReaderAt, size int64) (*File, error) {
	f := &File{name: name, loaded: map[int]*compiland{}}
	f.tables = sync.OnceValue(f.readTables)
	var err error
	f.msf, err = openMSF(r, size)
	if err != nil {
		return nil, f.wrap(err)
	}
	if err := f.dbi.read(f.msf); err != nil {
		return nil, f.wrap(err)
	}
	f.ids.records, f.types.records = f.msf.stream(idStream), f.msf.stream(typeStream)
	if err := cmp.Or(f.readInfo(), f.layout.read(f.msf, f.dbi.debugStreams)); err != nil {
		return nil, f.wrap(err)
	}
	return f, nil
}

// OtherCPU returns Breakpad's name for the processor of a PDB that is not for x64, and otherwise "".
func (f *File) OtherCPU() string {
	return map[uint16]string{0x14c: "x86", 0x1c4: "arm", 0xaa64: "arm64"}[f.dbi.machine]
}

// Close closes a file from Open.
func (f *File) Close() error {
	if f.closer == nil {
		return nil
	}
	return f.closer.Close()
}

func (f *File) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.name, err)
}

func (f *File) readInfo() error {
	s := f.msf.stream(infoStream)
	data, err := s.copy(0, s.size)
	if err != nil {
		return err
	}
	c := cursor.At(data, 8)
	age, guid := c.U32(), c.Bytes(16)
	if c.Err() != nil {
		return s.errorf("%w", c.Err())
	}
	// Tools that add source indexes raise the age here, and leave the one that the image has.
	f.ID = symbol.DebugID(guid, cmp.Or(f.dbi.age, age))

	names, count := c.Bytes(uint64(c.U32())), c.U32()
	c.Skip(4)
	c.Skip(4 * uint64(c.U32()))
	c.Skip(4 * uint64(c.U32()))
	f.names = f.msf.stream(noStream)
	for range min(count, uint32(c.Len()/8)) {
		name, index := cursor.At(names, uint64(c.U32())), c.U32()
		if string(name.Bytes(7)) == "/names\x00" {
			f.names = f.msf.stream(index)
		}
	}
	f.FastLink = hasFastLinkFeature(&c)
	return nil
}

// text returns an entry of the string table.
func (f *File) text(offset uint32) string {
	const headerSize = 12
	return f.names.text(headerSize + offset)
}

// FunctionAt implements symbol.Source. Only overloaded names get their parameters.
func (f *File) FunctionAt(rva uint32) (*symbol.Function, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, ok := f.layout.toOriginal.translate(rva)
	if !ok {
		return nil, nil
	}
	index, ok := f.compilandAt(original)
	if !ok {
		return nil, nil
	}
	unit := f.compiland(index)
	chunk, ok := symbol.Find(unit.chunks, original)
	if !ok {
		return nil, f.wrap(unit.err)
	}
	function, err := unit.function(chunk, unit.isOverloaded)
	pieces, piecesErr := f.layout.pieces(function)
	piece, _ := symbol.Find(pieces, rva)
	return piece, f.wrap(cmp.Or(err, piecesErr))
}

// compilandAt searches the section contributions, which linkers sort, without loading them.
func (f *File) compilandAt(rva uint32) (int, bool) {
	d := &f.dbi
	contribution := func(i int) (r symbol.Range, compiland int) {
		entry, err := d.stream.view(d.contributionsAt+uint32(i)*d.contributionSize, d.contributionSize)
		if err != nil {
			return r, 0
		}
		begin, ok := f.layout.rva(le.Uint16(entry), le.Uint32(entry[4:]))
		if !ok {
			return symbol.Range{Begin: ^uint32(0)}, 0
		}
		return symbol.Range{Begin: begin, End: begin + le.Uint32(entry[8:])}, int(le.Uint16(entry[16:]))
	}
	after := sort.Search(d.contributions, func(i int) bool {
		r, _ := contribution(i)
		return r.Begin > rva
	})
	const maxEmpty = 64 // empty contributions may follow the one that holds rva
	for i := after - 1; i >= max(after-maxEmpty, 0); i-- {
		if r, index := contribution(i); r.Begin < r.End {
			return index, r.Contains(rva) && index < len(d.compilands)
		}
	}
	return 0, false
}

func (f *File) compiland(index int) *compiland {
	unit, ok := f.loaded[index]
	if !ok {
		if len(f.loaded) == maxCompilands {
			clear(f.loaded)
		}
		unit = f.readCompiland(f.dbi.compilands[index])
		f.loaded[index] = unit
	}
	return unit
}

// Functions implements symbol.Source. All names get their parameters. The file may not be queried while it yields.
func (f *File) Functions() iter.Seq2[*symbol.Function, error] {
	return func(yield func(*symbol.Function, error) bool) {
		f.mu.Lock()
		defer f.mu.Unlock()
		for _, entry := range f.dbi.compilands {
			if !f.yieldFunctions(f.readCompiland(entry), yield) {
				return
			}
		}
	}
}

func (f *File) yieldFunctions(unit *compiland, yield func(*symbol.Function, error) bool) bool {
	for i, chunk := range unit.chunks {
		if i > 0 && chunk.Begin < unit.chunks[i-1].End { // folded with the one before
			continue
		}
		function, err := unit.function(chunk, func(string) bool { return true })
		pieces, piecesErr := f.layout.pieces(function)
		if err := cmp.Or(err, piecesErr); err != nil && !yield(nil, f.wrap(err)) {
			return false
		}
		for _, piece := range pieces {
			if !yield(piece, nil) {
				return false
			}
		}
	}
	return unit.err == nil || yield(nil, f.wrap(unit.err))
}
