package unpack

import (
	"bufio"
	"compress/gzip"
	"compress/zlib"
	"errors"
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
