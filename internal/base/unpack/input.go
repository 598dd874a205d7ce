package unpack

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/unwind64/unwind64/internal/base/file"
)

// IsStream reports whether path names a pipe or a device, which can be read only once.
func IsStream(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeCharDevice|fs.ModeSocket) != 0
}

// Open finds the dump in the file or pipe at path. Its errors name the path.
func Open(ctx context.Context, path string, limit int64) (*Dump, error) {
	mapped, err := file.Open(path)
	if err != nil && IsStream(path) {
		dump, err := readStream(ctx, limit, func(ctx context.Context, w io.Writer) error { return copyPipe(ctx, w, path) })
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		dump.Streamed = true
		return dump, nil
	}
	if err != nil {
		return nil, err
	}
	dump, err := Bytes(ctx, mapped.Data, limit)
	if err == nil && dump.holder == nil {
		dump.holder = mapped
		return dump, nil
	}
	_ = mapped.Close()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return dump, nil
}

func copyPipe(ctx context.Context, w io.Writer, path string) error {
	f, err := os.Open(path)
	if err != nil {
		return errors.Unwrap(err)
	}
	context.AfterFunc(ctx, func() { _ = f.Close() })
	_, err = io.Copy(w, f)
	return err
}

// Read finds the dump in a stream. If it fails, one call of r.Read may still be under way.
func Read(ctx context.Context, r io.Reader, limit int64) (*Dump, error) {
	return readStream(ctx, limit, func(_ context.Context, w io.Writer) error {
		_, err := io.Copy(w, r)
		return err
	})
}

// readStream runs produce in a goroutine, since opening and reading a pipe may block past an interrupt.
func readStream(ctx context.Context, limit int64, produce func(context.Context, io.Writer) error) (*Dump, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	out, in := io.Pipe()
	context.AfterFunc(ctx, func() { _ = out.Close() })
	go func() { _ = in.CloseWithError(produce(ctx, in)) }()

	u := newUnpacker(ctx, limit)
	return u.run(func() error {
		r := u.metered(out, place{})
		head, err := r.Peek(headSize)
		k := kindOf(head)
		if k == kindOther && (err == nil || errors.Is(err, io.EOF)) {
			u.dump.Data = bytes.Clone(head)
			return nil
		}
		if k == kindOther {
			return err
		}
		err = u.visit(r, place{})
		if err == nil && u.dumps > 0 {
			_, err = r.WriteTo(io.Discard) // so that the writer sees no broken pipe
		}
		return u.conclude(k, err)
	})
}
