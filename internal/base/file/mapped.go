package file

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"sync/atomic"

	"github.com/edsrzf/mmap-go"
)

// Files up to this size are read: that is cheaper than a mapping, and they cannot shrink under us.
const readLimit = 256 << 10

// ErrChanged reports that a mapped file shrank, or its disk failed, while it was in use.
var ErrChanged = errors.New("a file was cut short or became unreadable while it was being read")

// A Mapped holds a file's bytes until it is closed.
type Mapped struct {
	Data      []byte
	mapping   mmap.MMap
	unmapped  atomic.Bool
	temporary *os.File // that is mapped, and goes when it is closed
}

// Open maps the regular file at path, or reads it if it is small. Its errors name the path.
func Open(path string) (*Mapped, error) {
	// Opening a named pipe would block, so look first.
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	case info.IsDir():
		return nil, fmt.Errorf("%s: is a folder; expected a file", path)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s: is a pipe or device; expected a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	}
	defer f.Close() //nolint:errcheck // only read from
	loaded, err := load(f, info.Size())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return loaded, nil
}

func load(f *os.File, size int64) (*Mapped, error) {
	if size <= readLimit {
		data := make([]byte, size)
		if _, err := io.ReadFull(io.NewSectionReader(f, 0, size), data); err != nil {
			return nil, err
		}
		return &Mapped{Data: data}, nil
	}
	mapping, err := mmap.Map(f, mmap.RDONLY, 0)
	if err != nil {
		return nil, fmt.Errorf("mapping: %w", err)
	}
	return &Mapped{Data: mapping, mapping: mapping}, nil
}

// Parse opens a file and parses it under Guard. Close the Mapped once the result is no longer used.
func Parse[T any](path string, parse func([]byte) (*T, error)) (*T, *Mapped, error) {
	file, err := Open(path)
	if err != nil {
		return nil, nil, err
	}
	var parsed *T
	err = Guard(func() (err error) {
		parsed, err = parse(file.Data)
		return err
	})
	if err != nil {
		_ = file.Close()
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return parsed, file, nil
}

// Close releases the bytes. No slice of Data may be used afterwards. A nil file has none.
func (f *Mapped) Close() error {
	if f == nil {
		return nil
	}
	f.Data = nil
	if f.mapping == nil {
		return nil
	}
	f.unmapped.Store(true)
	err := f.mapping.Unmap()
	if f.temporary != nil {
		return errors.Join(err, f.temporary.Close())
	}
	return err
}

// Evict takes a mapped file's pages out of resident memory. Data stays valid: what is touched is brought in again.
func (f *Mapped) Evict() {
	if f != nil && f.mapping != nil && !f.Unmapped() {
		evict(f.mapping)
	}
}

// Unmapped reports whether Close has taken the bytes away, so that touching them
// would end the process. A nil file, or one small enough to be read, never is.
func (f *Mapped) Unmapped() bool { return f != nil && f.unmapped.Load() }

// Guard runs read, and returns ErrChanged if it touches mapped bytes that are
// gone. It covers the calling goroutine only.
func Guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = ErrChanged
		default:
			panic(cause)
		}
	}()
	return read()
}
