package unpack

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/edsrzf/mmap-go"

	"github.com/unwind64/unwind64/internal/base/file"
)

// memoryLimit is the most that a spool keeps in memory.
const memoryLimit = 1 << 20

// A spool turns a stream into bytes.
type spool struct {
	u       *unpacker
	memory  []byte
	file    *os.File
	writer  *bufio.Writer
	mapping mmap.MMap
}

func (s *spool) Write(p []byte) (int, error) {
	if err := s.u.count(&s.u.spooled, int64(len(p))); err != nil {
		return 0, err
	}
	if s.file == nil && len(s.memory)+len(p) <= memoryLimit {
		s.memory = append(s.memory, p...)
		return len(p), nil
	}
	if s.file == nil {
		f, err := file.CreateTemporary()
		if err != nil {
			return 0, s.fail(err)
		}
		s.file, s.writer = f, bufio.NewWriterSize(f, 256<<10)
		_, _ = s.writer.Write(s.memory) // the next write repeats any error
		s.memory = nil
	}
	n, err := s.writer.Write(p)
	if err != nil {
		return n, s.fail(err)
	}
	return n, nil
}

func (s *spool) fail(err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return s.u.fail(fmt.Errorf("unpacking to a temporary file in %s: %w", os.TempDir(), err))
}

// fill returns all of r, or as much as came before an error. The bytes last until Close.
func (s *spool) fill(r io.Reader) ([]byte, error) {
	_, readErr := io.Copy(s, r)
	if s.file == nil || s.u.fatal != nil {
		return s.memory, readErr
	}
	err := s.writer.Flush()
	if err == nil {
		s.mapping, err = mmap.Map(s.file, mmap.RDONLY, 0)
	}
	if err != nil {
		return nil, s.fail(err)
	}
	return s.mapping, readErr
}

func (s *spool) Close() error {
	var err error
	if s.mapping != nil {
		err = s.mapping.Unmap()
	}
	if s.file != nil {
		err = errors.Join(err, s.file.Close())
	}
	return err
}
