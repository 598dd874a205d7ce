package pdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

const (
	noStream   = 0xffff
	windowSize = 16 << 10
)

var le = binary.LittleEndian

// An msf is the container of a PDB: streams, each scattered over pages.
type msf struct {
	file     io.ReaderAt
	pageSize uint32
	streams  []stream
}

// A stream is read through a window, so that a pass over a huge one takes little memory.
type stream struct {
	msf   *msf
	index int
	size  uint32
	pages []byte // their numbers, four bytes each

	fragments []fragment // in place of pages, in a compressed PDB

	window   []byte
	windowAt uint32
}

func openMSF(source io.ReaderAt, size int64) (*msf, error) {
	header := make([]byte, min(size, 512))
	if _, err := source.ReadAt(header, 0); err != nil && size > 0 {
		return nil, err
	}
	if file.Is(header, file.CompressedPDB) {
		return openMSFZ(source, size, header)
	}
	if !file.Is(header, file.PDB) {
		return nil, file.Mismatch(header, "a PDB")
	}
	c := cursor.At(header, uint64(len(file.PDB)))
	pageSize, _, pages, directorySize, _ := c.U32(), c.U32(), c.U32(), c.U32(), c.U32()
	switch {
	case pageSize < 512 || pageSize > 1<<16 || pageSize&(pageSize-1) != 0:
		return nil, fmt.Errorf("its page size is %d; expected a power of two from 512 to 65536", pageSize)
	case int64(pages)*int64(pageSize) > size || int64(directorySize) > size:
		return nil, fmt.Errorf("is cut short: its header counts %d pages of %d bytes, and it has %d bytes",
			pages, pageSize, size)
	}
	m := &msf{file: source, pageSize: pageSize}
	// The header lists the pages of a map, which lists the pages of the directory.
	pageMap := stream{msf: m, index: -1, size: 4 * m.pagesFor(directorySize)}
	pageMap.pages = c.Bytes(4 * uint64(m.pagesFor(pageMap.size)))
	if c.Err() != nil {
		return nil, fmt.Errorf("the header: %w", c.Err())
	}
	directory := stream{msf: m, index: -1, size: directorySize}
	var err error
	directory.pages, err = pageMap.copy(0, pageMap.size)
	if err != nil {
		return nil, err
	}
	data, err := directory.copy(0, directorySize)
	if err != nil {
		return nil, err
	}
	return m, m.readDirectory(data, size)
}

func (m *msf) pagesFor(size uint32) uint32 {
	return uint32((uint64(size) + uint64(m.pageSize) - 1) / uint64(m.pageSize))
}

func (m *msf) readDirectory(data []byte, unclaimed int64) error {
	c := cursor.New(data)
	sizes := cursor.New(c.Bytes(4 * uint64(c.U32())))
	for sizes.Len() > 0 && len(m.streams) < noStream {
		s := stream{msf: m, index: len(m.streams), size: sizes.U32()}
		if s.size == 1<<32-1 {
			s.size = 0
		}
		unclaimed -= int64(s.size)
		if unclaimed < 0 {
			return errors.New("its streams are larger than the file")
		}
		s.pages = c.Bytes(4 * uint64(m.pagesFor(s.size)))
		m.streams = append(m.streams, s)
	}
	if err := c.Err(); err != nil {
		return fmt.Errorf("the stream directory: %w", err)
	}
	return nil
}

// stream returns a reader of its own for a stream. One that does not exist is empty.
func (m *msf) stream(index uint32) *stream {
	if uint64(index) >= uint64(len(m.streams)) {
		return &stream{msf: m, index: int(index)}
	}
	s := m.streams[index]
	return &s
}

func (s *stream) errorf(format string, args ...any) error {
	if s.index < 0 {
		return fmt.Errorf("the stream directory: %w", fmt.Errorf(format, args...))
	}
	return fmt.Errorf("stream %d: %w", s.index, fmt.Errorf(format, args...))
}

func (s *stream) checkRange(offset, size uint32) error {
	if uint64(offset)+uint64(size) > uint64(s.size) {
		return s.errorf("%d bytes at offset %#x run past its end (%#x)", size, offset, s.size)
	}
	return nil
}

// copy returns bytes that the caller may keep.
func (s *stream) copy(offset, size uint32) ([]byte, error) {
	if err := s.checkRange(offset, size); err != nil {
		return nil, err
	}
	data := make([]byte, size)
	return data, s.fill(data, offset)
}

func (s *stream) fill(data []byte, offset uint32) error {
	if s.fragments != nil {
		return s.fillFromFragments(data, int64(offset))
	}
	pageSize := uint64(s.msf.pageSize)
	for len(data) > 0 {
		i, within := uint64(offset)/pageSize, uint64(offset)%pageSize
		first, run := uint64(le.Uint32(s.pages[4*i:])), uint64(1)
		for run*pageSize-within < uint64(len(data)) && uint64(le.Uint32(s.pages[4*(i+run):])) == first+run {
			run++
		}
		n := min(run*pageSize-within, uint64(len(data)))
		if _, err := s.msf.file.ReadAt(data[:n], int64(first*pageSize+within)); err != nil {
			return s.errorf("page %d cannot be read: %w", first, err)
		}
		data, offset = data[n:], offset+uint32(n)
	}
	return nil
}

// view returns bytes that are valid until the next use of the stream.
func (s *stream) view(offset, size uint32) ([]byte, error) {
	if err := s.checkRange(offset, size); err != nil {
		return nil, err
	}
	if offset < s.windowAt || uint64(offset-s.windowAt)+uint64(size) > uint64(len(s.window)) {
		length := min(max(size, windowSize), s.size-offset)
		s.window, s.windowAt = slices.Grow(s.window[:0], int(length))[:length], offset
		if err := s.fill(s.window, offset); err != nil {
			s.window = nil
			return nil, err
		}
	}
	return s.window[offset-s.windowAt:][:size], nil
}

// A record is a symbol or a type. Its body is valid until the next use of its stream.
type record struct {
	cursor.Cursor
	kind uint16
	next uint32 // the offset of the record after it
}

func (s *stream) record(offset uint32) (record, error) {
	head, err := s.view(offset, 4)
	if err != nil {
		return record{}, err
	}
	length, kind := max(uint32(le.Uint16(head)), 2), le.Uint16(head[2:])
	body, err := s.view(offset+4, length-2)
	return record{cursor.New(body), kind, offset + 2 + length}, err
}

// text returns the string at an offset, or "" if it cannot be read.
func (s *stream) text(offset uint32) string {
	const maxLength = 4096
	data, _ := s.view(offset, min(maxLength, s.size-offset))
	text, _, _ := bytes.Cut(data, []byte{0})
	return string(text)
}
