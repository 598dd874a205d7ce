package synth

import (
	"maps"
	"slices"
	"unicode/utf16"
)

// StackAt is where tests put a stack.
const StackAt = 0x7000_0000

// A Dump is a minidump under construction. Its directory comes first, and its streams last.
type Dump struct {
	body    []byte
	lists   map[uint32][][]byte
	streams map[uint32][]byte
}

const dumpHeadSize = 32 + 12*16

// Stream types.
const (
	ThreadList    = 3
	ModuleList    = 4
	MemoryList    = 5
	ExceptionInfo = 6
	SystemInfo    = 7
	Memory64List  = 9
)

// NewDump returns a dump from Windows 10 on x64.
func NewDump() *Dump {
	d := &Dump{lists: map[uint32][][]byte{}, streams: map[uint32][]byte{}}
	d.SetStream(SystemInfo, uint16(9), uint16(6), uint16(0x0102), uint8(4), uint8(1), 10, 0, 19045, 2, 0, [28]byte{})
	return d
}

// Put appends bytes to the file, and returns their size and offset.
func (d *Dump) Put(values ...any) [2]uint32 {
	data := Bytes(values...)
	d.body = append(d.body, data...)
	return [2]uint32{uint32(len(data)), uint32(dumpHeadSize + len(d.body) - len(data))}
}

// Text appends a string to the file, and returns its offset.
func (d *Dump) Text(s string) uint32 {
	units := utf16.Encode([]rune(s))
	return d.Put(2*len(units), units)[1]
}

// SetStream sets the bytes of a stream.
func (d *Dump) SetStream(kind uint32, values ...any) { d.streams[kind] = Bytes(values...) }

// Append adds an entry to a stream that is a count and a list.
func (d *Dump) Append(kind uint32, values ...any) {
	d.lists[kind] = append(d.lists[kind], Bytes(values...))
}

// Context appends a context whose other registers hold their own numbers, and returns its place.
func (d *Dump) Context(rip, rsp, rbp uint64) [2]uint32 {
	gpr := [16]uint64{0, 1, 2, 3, rsp, rbp, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	var xmm [16][2]uint64
	for i := range xmm {
		xmm[i] = [2]uint64{uint64(i), 1}
	}
	return d.Put([48]byte{}, 0x10000b, [68]byte{}, gpr, rip, [160]byte{}, xmm, [560]byte{})
}

// AddThread adds a thread whose stack starts at StackAt.
func (d *Dump) AddThread(id int, rip, rbp uint64, stack ...uint64) {
	d.Append(ThreadList, id, [20]byte{}, uint64(StackAt), d.Put(stack), d.Context(rip, StackAt, rbp))
}

// AddModule adds a module of ImageSize bytes.
func (d *Dump) AddModule(path string, base uint64, timeStamp uint32, codeView []byte) {
	d.Append(ModuleList, base, ImageSize, 0, timeStamp, d.Text(path), [52]byte{}, d.Put(codeView), [24]byte{})
}

// AddMemory adds a range to the memory list.
func (d *Dump) AddMemory(address uint64, data []byte) { d.Append(MemoryList, address, d.Put(data)) }

// SetException sets the exception, with the place of its context.
func (d *Dump) SetException(thread int, code uint32, context [2]uint32, parameters ...uint64) {
	var all [15]uint64
	copy(all[:], parameters)
	d.SetStream(ExceptionInfo, thread, 0, code, 0, uint64(0), uint64(0x1234), len(parameters), 0, all, context)
}

// File returns the bytes of the dump.
func (d *Dump) File() []byte {
	streams := maps.Clone(d.streams)
	for kind, entries := range d.lists {
		streams[kind] = Bytes(len(entries), slices.Concat(entries...))
	}
	head, body := Bytes("MDMP", 0xa793, len(streams), 32, 0, 1_700_000_000, uint64(0)), slices.Clone(d.body)
	for _, kind := range slices.Sorted(maps.Keys(streams)) {
		head = append(head, Bytes(kind, len(streams[kind]), dumpHeadSize+len(body))...)
		body = append(body, streams[kind]...)
	}
	return Bytes(head, make([]byte, dumpHeadSize-len(head)), body)
}
