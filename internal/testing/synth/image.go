// Package synth builds images, minidumps and PDBs for tests. It shares no code
// with the readers and encoders, so that one mistake cannot pass on both sides.
package synth

import (
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/unwind64/unwind64/xdata"
)

// The layout of an Image.
const (
	Base      = 0x1_4000_0000
	CodeAt    = 0x1000
	DataAt    = 0x10000
	TableAt   = 0x20000
	ImageSize = 0x30000
)

// Hex returns the bytes of a text in which spaces and bars are for the eye.
func Hex(text string) []byte {
	data, err := hex.DecodeString(strings.NewReplacer(" ", "", "|", "", "\n", "", "\t", "").Replace(text))
	if err != nil {
		panic(err)
	}
	return data
}

// Bytes lays out values of fixed size, little-endian. A string is its bytes, and an int has 32 bits.
func Bytes(values ...any) []byte {
	var data []byte
	for _, v := range values {
		switch typed := v.(type) {
		case string:
			v = []byte(typed)
		case int:
			v = uint32(typed)
		}
		var err error
		data, err = binary.Append(data, binary.LittleEndian, v)
		if err != nil {
			panic(err)
		}
	}
	return data
}

// An Image is code, read-only data and a function table.
type Image struct {
	Code, Data []byte
	Table      []xdata.Function
	TimeStamp  uint32
	// Directories has the RVA and size of any data directory but the exception table's.
	Directories map[int][2]uint32
}

// AddCode appends code, and returns its RVA.
func (m *Image) AddCode(code string) uint32 {
	rva := CodeAt + uint32(len(m.Code))
	m.Code = append(m.Code, Hex(code)...)
	return rva
}

// AddData appends data at a multiple of 4, and returns its RVA.
func (m *Image) AddData(values ...any) uint32 {
	m.Data = append(m.Data, make([]byte, -len(m.Data)&3)...)
	rva := DataAt + uint32(len(m.Data))
	m.Data = append(m.Data, Bytes(values...)...)
	return rva
}

// Add appends a function with its record, which may be followed by more data, such as a parent's entry.
func (m *Image) Add(code, record string, trailer ...any) xdata.Function {
	begin := m.AddCode(code)
	info := m.AddData(Hex(record), Bytes(trailer...))
	entry := xdata.Function{Begin: begin, End: CodeAt + uint32(len(m.Code)), UnwindInfo: info}
	m.Table = append(m.Table, entry)
	return entry
}

// Functions returns the table.
func (m *Image) Functions() []xdata.Function { return m.Table }

// Bytes returns the bytes from an RVA on.
func (m *Image) Bytes(rva uint32) []byte {
	start, data := uint32(CodeAt), m.Code
	if rva >= TableAt {
		start, data = TableAt, Bytes(m.Table)
	} else if rva >= DataAt {
		start, data = DataAt, m.Data
	}
	if rva-start >= uint32(len(data)) {
		return nil
	}
	return data[rva-start:]
}

const headersSize = 0x400

// File returns the image as a PE32+ file.
func (m *Image) File() []byte {
	table := Bytes(m.Table)
	var directories [16][2]uint32
	for i, d := range m.Directories {
		directories[i] = d
	}
	if _, given := m.Directories[3]; !given {
		directories[3] = [2]uint32{TableAt, uint32(len(table))}
	}
	file := Bytes("MZ", [58]byte{}, 0x40, "PE\x00\x00",
		uint16(0x8664), uint16(3), m.TimeStamp, 0, 0, uint16(240), uint16(0x22),
		uint16(0x20b), [22]byte{}, uint64(Base), 0x1000, 0x200, [16]byte{}, ImageSize, headersSize, [44]byte{},
		16, directories)
	var contents []byte
	for _, s := range []struct {
		name       string
		rva, flags int
		data       []byte
	}{
		{".text\x00\x00\x00", CodeAt, 0x60000020, m.Code},
		{".rdata\x00\x00", DataAt, 0x40000040, m.Data},
		{".pdata\x00\x00", TableAt, 0x40000040, table},
	} {
		header := Bytes(s.name, len(s.data), s.rva, len(s.data), headersSize+len(contents), [12]byte{}, s.flags)
		file = append(file, header...)
		contents = append(contents, s.data...)
	}
	return Bytes(file, make([]byte, headersSize-len(file)), contents)
}

// Mapped returns the image as the loader lays it out.
func (m *Image) Mapped() []byte {
	memory := make([]byte, ImageSize)
	copy(memory, m.File()[:headersSize])
	copy(memory[CodeAt:], m.Code)
	copy(memory[DataAt:], m.Data)
	copy(memory[TableAt:], Bytes(m.Table))
	return memory
}
