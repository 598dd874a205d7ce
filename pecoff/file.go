package pecoff

import (
	"errors"
	"fmt"
	"io/fs"
	"sort"
	"sync"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/xdata"
)

const (
	machineAMD64 = 0x8664
	machineARM64 = 0xaa64
	expected     = "an x64 PE image or COFF object"
)

// ErrCutShort is the cause of a warning about bytes that the file should have, and lacks.
var ErrCutShort = errors.New("cut short")

// A File is an image or an object. It is safe for concurrent use.
type File struct {
	Object    bool
	TimeStamp uint32
	Sections  []Section // in order of RVA

	// Warnings are faults that left the rest of the file usable.
	Warnings []error

	data        []byte                  // nil for a mapped image
	memory      func(rva uint32) []byte // nil for a file
	mapping     *file.Mapped
	imageBase   uint64
	size        uint32
	linkerMajor uint8
	entryPoint  uint32
	checksum    uint32
	headers     []byte
	directories [directoryCount]directory
	functions   []xdata.Function
	foreignCode []span
	symbolTable symbolTable
	sectionRVAs []uint32 // by section number, from 0

	pointerFields []uint32 // where an object has absolute addresses

	symbols, exports, imports func() ([]Symbol, error)
	functionSymbols           func() ([]Symbol, error)
	libraries                 []library // set with the imports
	exportsByName             struct {
		sync.Once
		rvas map[string]uint32
	}
	builtByGo struct {
		sync.Once
		is bool
	}
}

// A Section is one section of a file.
type Section struct {
	Name       string
	RVA, Size  uint32
	Executable bool

	data     []byte
	writable bool
	stored   bool // its header gives it bytes in the file

	isDebug     bool   // it is of an object, and DebugData may copy it
	relocations []byte // that DebugData applies
}

// Open maps and parses the file at path. Its errors name the path.
// Keep it open for as long as an unwind.Module made from it is in use.
func Open(path string) (*File, error) {
	f, mapping, err := file.Parse(path, Parse)
	if err != nil {
		return nil, err
	}
	f.mapping = mapping
	return f, nil
}

// Parse reads an image or object from the bytes of its file, which it keeps.
func Parse(data []byte) (*File, error) {
	f := newFile()
	f.data = data
	parse := f.parseObject
	if file.Is(data, "MZ") {
		parse = f.parseImage
	}
	if err := parse(data); err != nil {
		return nil, err
	}
	return f, nil
}

// ParseMapped reads an image as the loader laid it out. Memory returns the
// bytes from an RVA on, as far as they are contiguous, or nil if they are absent.
func ParseMapped(memory func(rva uint32) []byte) (*File, error) {
	f := newFile()
	f.memory = memory
	if err := f.parseImage(memory(0)); err != nil {
		return nil, err
	}
	return f, nil
}

func newFile() *File {
	f := new(File)
	f.symbols = f.onceWhileOpen(f.readSymbols)
	f.functionSymbols = f.onceWhileOpen(f.readFunctionSymbols)
	f.exports = f.onceWhileOpen(f.readExports)
	f.imports = f.onceWhileOpen(f.readImports)
	return f
}

func (f *File) onceWhileOpen(read func() ([]Symbol, error)) func() ([]Symbol, error) {
	return sync.OnceValues(func() ([]Symbol, error) {
		if f.mapping.Unmapped() {
			return nil, fs.ErrClosed
		}
		return read()
	})
}

// Close releases a file from Open. Afterwards Bytes may return nil, and then an
// unwind.Module made from the file can only guess at addresses that are new to it.
//
// Close must not run during a walk or any other use of the file, and slices
// that the file gave out must not be used after it: either can end the process.
func (f *File) Close() error {
	if f.mapping == nil {
		return nil
	}
	return f.mapping.Close()
}

// ImageBase returns the preferred load address, which is 0 for an object.
func (f *File) ImageBase() uint64 { return f.imageBase }

// Size returns the size of the image in memory.
func (f *File) Size() uint32 { return f.size }

// Functions returns the x64 function table as it is stored, with any empty,
// indirect or unsorted entries. The caller must not change it.
func (f *File) Functions() []xdata.Function { return f.functions }

// Bytes returns the bytes from rva to the end of its section's data, or nil if
// there are none. The caller must not change them.
func (f *File) Bytes(rva uint32) []byte {
	if f.mapping.Unmapped() {
		return nil
	}
	if f.memory != nil {
		if rva >= f.size {
			return nil
		}
		data := f.memory(rva)
		return data[:min(uint64(len(data)), uint64(f.size-rva))]
	}
	data, start := f.headers, uint32(0)
	if s := f.sectionBefore(rva); s != nil {
		data, start = s.data, s.RVA
	}
	if uint64(rva-start) >= uint64(len(data)) {
		return nil
	}
	return data[rva-start:]
}

// SectionAt returns the section that holds rva, or nil.
func (f *File) SectionAt(rva uint32) *Section {
	if s := f.sectionBefore(rva); s != nil && rva-s.RVA < s.Size {
		return s
	}
	return nil
}

// Executable reports whether rva lies in a section of code.
func (f *File) Executable(rva uint32) bool {
	s := f.SectionAt(rva)
	return s != nil && s.Executable
}

func (f *File) sectionBefore(rva uint32) *Section {
	if len(f.Sections) > 1 && f.Sections[0].RVA <= rva && rva < f.Sections[1].RVA {
		return &f.Sections[0] // linkers put the code first
	}
	i := sort.Search(len(f.Sections), func(i int) bool { return f.Sections[i].RVA > rva })
	if i == 0 {
		return nil
	}
	return &f.Sections[i-1]
}

func (f *File) warnf(format string, args ...any) {
	const maxWarnings = 100
	if len(f.Warnings) < maxWarnings {
		f.Warnings = append(f.Warnings, fmt.Errorf(format, args...))
	} else if len(f.Warnings) == maxWarnings {
		f.Warnings = append(f.Warnings, fmt.Errorf("further damage is not listed, past the limit of %d", maxWarnings))
	}
}

// appendFunctions appends the whole entries in data to the function table.
func (f *File) appendFunctions(data []byte) {
	for ; len(data) >= xdata.FunctionSize; data = data[xdata.FunctionSize:] {
		entry, _ := xdata.DecodeFunction(data)
		f.functions = append(f.functions, entry)
	}
}
