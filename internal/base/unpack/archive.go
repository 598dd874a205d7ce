package unpack

import (
	"archive/zip"
	"bufio"
	"compress/flate"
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
	if errors.Is(err, gzip.ErrHeader) {
		return errors.New("its header is damaged")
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

// plainly rewords the errors of Go's decompressors, which start with the names of their packages.
func plainly(err error) error {
	if offset, ok := errors.AsType[flate.CorruptInputError](err); ok {
		return fmt.Errorf("its packed data is damaged before offset %#x", int64(offset))
	}
	switch {
	case errors.Is(err, gzip.ErrChecksum), errors.Is(err, zlib.ErrChecksum), errors.Is(err, zip.ErrChecksum):
		return errors.New("its checksum is wrong")
	case errors.Is(err, zip.ErrFormat):
		return errors.New("it is longer than the directory says")
	}
	return err
}

func (u *unpacker) archive(k kind, data []byte, at place) error {
	members, err := file.Members(data)
	switch {
	case errors.Is(err, file.ErrEmptyZIP):
		return nil
	case err != nil:
		return err
	case k == kindCabinet:
		return u.cabinet(members, at)
	}
	for _, m := range members {
		inner := at.inside(m.Name)
		if err := u.member(inner, func() error { return u.visitMember(m, inner) }); err != nil {
			return err
		}
	}
	return nil
}

func (u *unpacker) visitMember(m file.Member, at place) error {
	if err := u.count(&u.read[at.depth], m.Offset); err != nil {
		return err
	}
	r, err := m.Open()
	if err != nil {
		return err
	}
	defer r.Close() //nolint:errcheck // only read from
	return u.visitChecked(r, at)
}
