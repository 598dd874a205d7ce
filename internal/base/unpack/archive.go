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
