package unpack

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
)

const (
	maxFields    = 10_000
	maxFieldSize = 64 << 10
	maxFieldText = 16 << 20
)

// boundaryOf returns the boundary of a multipart body, or "". A saved body has lost the HTTP header that names it,
// but starts with it.
func boundaryOf(head []byte) string {
	line, rest, _ := bytes.Cut(bytes.TrimLeft(head, "\r\n"), []byte("\n"))
	boundary, ok := bytes.CutPrefix(bytes.TrimRight(line, " \t\r"), []byte("--"))
	if !ok || !bytes.HasPrefix(bytes.ToLower(rest), []byte("content-")) {
		return ""
	}
	return string(boundary)
}

func (u *unpacker) multipart(r io.Reader, boundary string, at place) error {
	parts := multipart.NewReader(r, boundary)
	for {
		part, err := parts.NextPart()
		switch {
		case err == io.EOF: // a wrapped one is a body without its last boundary
			return nil
		case errors.Is(err, io.EOF):
			return io.ErrUnexpectedEOF
		case err != nil:
			return err
		}
		inner := at.inside(cmp.Or(part.FileName(), part.FormName()))
		if err := u.member(inner, func() error { return u.part(part, inner) }); err != nil {
			return err
		}
	}
}

func (u *unpacker) part(part *multipart.Part, at place) error {
	r := u.metered(part, at)
	head, _ := r.Peek(headSize) // the next read repeats any error
	isText := part.FileName() == "" && (kindOf(head) == kindOther || bytes.IndexByte(head, 0) < 0)
	if !isText || part.FormName() == "" {
		return u.visit(r, at)
	}
	value, err := io.ReadAll(io.LimitReader(r, maxFieldSize+1))
	if err != nil {
		return err
	}
	if len(value) > maxFieldSize {
		value = value[:maxFieldSize]
		u.warnf("the field %q was cut at the limit of %d bytes", at.name, maxFieldSize)
	}
	return u.addField(part.FormName(), string(value))
}

func (u *unpacker) addField(name, value string) error {
	old, taken := u.dump.Fields[name]
	switch {
	case taken && old == value:
		return nil
	case taken:
		return errors.New("it is a second value of the field")
	case len(u.dump.Fields) == maxFields, u.fieldText+len(name)+len(value) > maxFieldText:
		return fmt.Errorf("it is past the limit of %d fields or %d bytes of them", maxFields, maxFieldText)
	case u.dump.Fields == nil:
		u.dump.Fields = map[string]string{}
	}
	u.fieldText += len(name) + len(value)
	u.dump.Fields[name] = value
	return nil
}
