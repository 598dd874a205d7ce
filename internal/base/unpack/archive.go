package unpack

import (
	"archive/zip"
	"bufio"
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"

	"github.com/unwind64/unwind64/internal/base/file"
)

func (u *unpacker) compressed(k kind, r *bufio.Reader, at place) error {
	var inflater io.Reader
	var err error
	if k == kindGzip {
		inflater, err = gzip.NewReader(r)
	} else {
		inflater, err = zlib.NewReader(r)
	}
	if err != nil {
		return err
	}
	err = u.visitChecked(inflater, at.inside(""))
	if errors.Is(err, gzip.ErrHeader) && u.dumps > 0 {
		u.warnf("bytes after the end of the gzip file were ignored")
		return nil
	}
	return err
}

func (u *unpacker) archive(k kind, data []byte, at place) error {
	if k == kindZip {
		return u.zip(data, at)
	}
	return u.cabinet(data, at)
}

func (u *unpacker) zip(data []byte, at place) error {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // no name is used as a path
		return errors.New("the directory at the archive's end is missing or damaged")
	}
	for _, f := range archive.File {
		inner := at.inside(f.Name)
		if err := u.member(inner, func() error { return u.zipMember(f, inner) }); err != nil {
			return err
		}
	}
	return nil
}

func (u *unpacker) zipMember(f *zip.File, at place) error {
	const flagEncrypted = 1
	if f.Flags&flagEncrypted != 0 {
		return errors.New("it is encrypted")
	}
	r, err := f.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return fmt.Errorf("it uses compression method %d, and only Deflate is read", f.Method)
	}
	if err != nil {
		return err
	}
	defer r.Close() //nolint:errcheck // only read from
	return u.visitChecked(r, at)
}

func (u *unpacker) cabinet(data []byte, at place) error {
	inner := at.inside("")
	return u.pull(inner, func(w io.Writer) error { return file.ExtractCabinet(w, data, u.limit) })
}

// pull visits a member that can only be written out.
func (u *unpacker) pull(at place, extract func(io.Writer) error) error {
	out, in := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = in.CloseWithError(file.Guard(func() error { return extract(in) }))
	}()
	defer func() {
		_ = out.Close()
		<-done // the archive's bytes may go after this
	}()
	return u.visitChecked(out, at)
}
