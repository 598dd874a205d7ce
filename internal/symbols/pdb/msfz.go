package pdb

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"math"
	"sort"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

// This file reads MSFZ, the container of compressed PDBs. A stream is a list of fragments. Each
// lies in the file as it is, or in the compressed chunks.

const (
	maxChunkSize = 256 << 20
	maxKeptSize  = 512 << 20 // of unpacked chunks in memory
	// Real PDBs unpack to about ten times their size. The bound keeps a small file from claiming much memory.
	maxExpansion = 1000
)

// The compression methods of MSFZ.
const (
	msfzStored  = 0
	msfzZstd    = 1
	msfzDeflate = 2
)

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(maxChunkSize))
})

// A packedChunk is a run of the file that is compressed as one.
type packedChunk struct {
	at                       uint64
	method, packedSize, size uint32
	end                      int64 // in all the chunks, unpacked and joined

	data    []byte // nil unless it is kept
	err     error
	lastUse uint64
}

// An msfz reads as its chunks would, unpacked and joined. It unpacks each when it is first needed.
type msfz struct {
	file     io.ReaderAt
	fileSize int64

	mu       sync.Mutex
	chunks   []packedChunk
	kept     []*packedChunk
	keptSize int
	uses     uint64
}

type fragment struct {
	*io.SectionReader
	end int64 // in its stream
}

func openMSFZ(source io.ReaderAt, size int64, header []byte) (*msf, error) {
	c := cursor.At(header, uint64(len(file.CompressedPDB)))
	version, directoryAt, tableAt, streams := c.U64(), c.U64(), c.U64(), c.U32()
	directory := packedChunk{at: directoryAt, method: c.U32(), packedSize: c.U32(), size: c.U32()}
	chunks, tableSize := c.U32(), c.U32()
	switch {
	case c.Err() != nil:
		return nil, fmt.Errorf("the MSFZ header: %w", c.Err())
	case version != 0:
		return nil, fmt.Errorf("is a compressed (MSFZ) PDB of version %d; expected 0", version)
	}
	z := &msfz{file: source, fileSize: size}
	if err := z.readTable(&packedChunk{at: tableAt, packedSize: tableSize, size: tableSize}, chunks); err != nil {
		return nil, fmt.Errorf("the table of compressed chunks: %w", err)
	}
	m := new(msf)
	if err := z.readDirectory(m, &directory, streams); err != nil {
		return nil, fmt.Errorf("the stream directory: %w", err)
	}
	return m, nil
}

func (z *msfz) readTable(table *packedChunk, count uint32) error {
	data, err := z.unpack(table)
	if err != nil {
		return err
	}
	c := cursor.New(data)
	for i := uint32(0); i < count && c.Err() == nil; i++ {
		chunk := packedChunk{at: c.U64(), method: c.U32(), packedSize: c.U32(), size: c.U32()}
		chunk.end = z.size() + int64(chunk.size)
		if err := z.check(&chunk); err != nil {
			return fmt.Errorf("chunk %d: %w", i, err)
		}
		z.chunks = append(z.chunks, chunk)
	}
	return c.Err()
}

// size returns the size of all the chunks, unpacked.
func (z *msfz) size() int64 {
	if len(z.chunks) == 0 {
		return 0
	}
	return z.chunks[len(z.chunks)-1].end
}

func (z *msfz) readDirectory(m *msf, directory *packedChunk, count uint32) error {
	const absent = math.MaxUint32
	data, err := z.unpack(directory)
	if err != nil {
		return err
	}
	c := cursor.New(data)
	unclaimed, fragments := z.fileSize+z.size(), 0
	for len(m.streams) < int(min(count, noStream)) && c.Err() == nil {
		s := stream{msf: m, index: len(m.streams)}
		for size := c.U32(); size != 0 && size != absent; size = c.U32() {
			part, found := z.locate(c.U64(), int64(size))
			end := int64(s.size) + int64(size)
			unclaimed -= int64(size)
			fragments++
			switch {
			case !found || unclaimed < 0:
				return s.errorf("it claims bytes that the file does not have")
			case end > math.MaxUint32:
				return s.errorf("it is over the limit of 4 GiB")
			case int64(fragments) > z.fileSize:
				return errors.New("it lists more fragments than the file has bytes")
			}
			s.size, s.fragments = uint32(end), append(s.fragments, fragment{part, end})
		}
		m.streams = append(m.streams, s)
	}
	return c.Err()
}

// locate finds a fragment. Bit 63 of its place says that it is compressed: bits 62 to 32 then
// give its first chunk, and the rest an offset in that. Otherwise the place is an offset in the file.
func (z *msfz) locate(place uint64, size int64) (part *io.SectionReader, found bool) {
	const compressed = 1 << 63
	if place&compressed == 0 {
		return io.NewSectionReader(z.file, int64(place), size), int64(place) <= z.fileSize-size
	}
	index := (place - compressed) >> 32
	if index >= uint64(len(z.chunks)) {
		return nil, false
	}
	at := z.chunks[index].end - int64(z.chunks[index].size) + int64(uint32(place))
	return io.NewSectionReader(z, at, size), at+size <= z.size()
}

func (s *stream) fillFromFragments(data []byte, offset int64) error {
	first := sort.Search(len(s.fragments), func(i int) bool { return s.fragments[i].end > offset })
	for i := first; len(data) > 0; i++ {
		f := s.fragments[i]
		n := min(f.end-offset, int64(len(data)))
		if _, err := f.ReadAt(data[:n], offset-(f.end-f.Size())); err != nil {
			return s.errorf("%w", err)
		}
		data, offset = data[n:], offset+n
	}
	return nil
}

// ReadAt implements io.ReaderAt.
func (z *msfz) ReadAt(data []byte, at int64) (n int, err error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	for n < len(data) {
		i := sort.Search(len(z.chunks), func(i int) bool { return z.chunks[i].end > at })
		if i == len(z.chunks) {
			return n, io.EOF
		}
		chunk := &z.chunks[i]
		if err := z.keep(chunk); err != nil {
			return n, fmt.Errorf("compressed chunk %d: %w", i, err)
		}
		copied := copy(data[n:], chunk.data[at-(chunk.end-int64(chunk.size)):])
		n, at = n+copied, at+int64(copied)
	}
	return n, nil
}

// keep has a chunk in memory, at the cost of those that were not used for longest.
func (z *msfz) keep(chunk *packedChunk) error {
	z.uses++
	chunk.lastUse = z.uses
	if chunk.data != nil || chunk.err != nil {
		return chunk.err
	}
	chunk.data, chunk.err = z.unpack(chunk)
	if chunk.err != nil {
		return chunk.err
	}
	z.kept, z.keptSize = append(z.kept, chunk), z.keptSize+len(chunk.data)
	if z.keptSize > maxKeptSize {
		sort.Slice(z.kept, func(i, j int) bool { return z.kept[i].lastUse < z.kept[j].lastUse })
		for z.keptSize > maxKeptSize*3/4 { // with room to spare, so that sorting is rare
			z.keptSize -= len(z.kept[0].data)
			z.kept[0].data, z.kept = nil, z.kept[1:]
		}
	}
	return nil
}

func (z *msfz) check(chunk *packedChunk) error {
	switch {
	case chunk.at > uint64(z.fileSize) || int64(chunk.packedSize) > z.fileSize-int64(chunk.at):
		return fmt.Errorf("the file is cut short: %d bytes at %#x run past its end", chunk.packedSize, chunk.at)
	case chunk.size > maxChunkSize:
		return fmt.Errorf("it unpacks to %d bytes, over the limit of %d", chunk.size, maxChunkSize)
	case max(chunk.end, int64(chunk.size)) > maxExpansion*z.fileSize:
		return fmt.Errorf("the file unpacks to over the limit of %d times its size", maxExpansion)
	}
	return nil
}

func (z *msfz) unpack(chunk *packedChunk) ([]byte, error) {
	if err := z.check(chunk); err != nil {
		return nil, err
	}
	packed := make([]byte, chunk.packedSize)
	if _, err := io.ReadFull(io.NewSectionReader(z.file, int64(chunk.at), int64(chunk.packedSize)), packed); err != nil {
		return nil, err
	}
	data, err := decompress(packed, chunk.method, chunk.size)
	switch {
	case err != nil:
		return nil, err
	case len(data) != int(chunk.size):
		return nil, fmt.Errorf("it unpacks to %d bytes; expected %d", len(data), chunk.size)
	}
	return data, nil
}

func decompress(packed []byte, method, size uint32) ([]byte, error) {
	switch method {
	case msfzStored:
		return packed, nil
	case msfzDeflate:
		return io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), int64(size)+1))
	case msfzZstd:
		decoder, err := zstdDecoder()
		if err != nil {
			return nil, err
		}
		data, err := decoder.DecodeAll(packed, make([]byte, 0, size))
		if errors.Is(err, zstd.ErrDecoderSizeExceeded) {
			return nil, fmt.Errorf("it unpacks to more than the %d bytes that it claims", size)
		}
		return data, err
	}
	return nil, fmt.Errorf("it uses the unknown compression method %d", method)
}
