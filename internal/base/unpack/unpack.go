package unpack

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/unwind64/unwind64/internal/base/file"
)

// DefaultLimit bounds, in bytes, both what is read at each level of nesting and all that is spooled.
const DefaultLimit = 8 << 30

const (
	maxDepth    = 4 // wrappers in wrappers
	maxMembers  = 100_000
	maxWarnings = 10

	severalDumps = "there are several dumps"
)

// ErrNoDump reports a sound wrapper with no dump in it.
var ErrNoDump = errors.New("holds no minidump")

// A Dump is a dump out of its wrappers. Input that is no wrapper is passed on, for the dump's parser to judge.
type Dump struct {
	Streamed bool // Open read it from a pipe or a device

	Data     []byte
	Fields   map[string]string // of a multipart body
	Warnings []string

	holder io.Closer // of Data, unless the caller owns that
}

// Close releases Data.
func (d *Dump) Close() error {
	holder := d.holder
	d.Data, d.holder = nil, nil
	if holder == nil {
		return nil
	}
	return holder.Close()
}

// IsSeveralDumps reports whether a warning says that dumps were left unread.
func IsSeveralDumps(warning string) bool { return strings.HasPrefix(warning, severalDumps) }

// Bytes finds the dump in data, which must outlive the result. A limit of 0 is DefaultLimit.
func Bytes(ctx context.Context, data []byte, limit int64) (*Dump, error) {
	u := newUnpacker(ctx, limit)
	return u.run(func() error {
		k := kindOf(data)
		switch k {
		case kindDump, kindOther:
			u.dump.Data = data
			return nil
		case kindZip, kindCabinet:
			return u.conclude(k, u.archive(k, data, place{}))
		default:
			return u.conclude(k, u.visit(bufio.NewReader(bytes.NewReader(data)), place{}))
		}
	})
}

// An unpacker is the search of one input.
type unpacker struct {
	ctx   context.Context // io.Reader has no place for one
	limit int64

	read               [maxDepth + 1]int64 // at each depth
	spooled            int64
	members, fieldText int
	// fatal ends the whole search: a bound, an interrupt or a full disk. Damage ends only its own member.
	fatal error

	dump      Dump
	dumps     int
	firstName string
	damage    error // the first in a member
}

// A place is where a file lies in the input.
type place struct {
	depth int
	name  string // of the innermost member that has one
}

func (p place) inside(name string) place {
	const maxName = 200
	return place{p.depth + 1, cmp.Or(name[:min(len(name), maxName)], p.name)}
}

func newUnpacker(ctx context.Context, limit int64) *unpacker {
	return &unpacker{ctx: ctx, limit: cmp.Or(max(limit, 0), DefaultLimit)}
}

func (u *unpacker) run(search func() error) (*Dump, error) {
	err := file.Guard(search)
	err = cmp.Or(u.ctx.Err(), u.fatal, err)
	if err != nil {
		_ = u.dump.Close()
		return nil, err
	}
	return &u.dump, nil
}

// conclude judges the search of an input. A dump that was cut short is worth having, and one that was changed is not.
func (u *unpacker) conclude(k kind, err error) error {
	switch {
	case u.dumps > 0 && errors.Is(err, io.ErrUnexpectedEOF):
		u.warnf("the %s is cut short, after %d bytes of the dump", k, len(u.dump.Data))
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the %s is cut short before any dump", k)
	case err != nil:
		return fmt.Errorf("unpacking the %s: %w", k, err)
	case u.dumps == 0 && u.damage != nil:
		return fmt.Errorf("unpacking the %s: %w", k, u.damage)
	case u.dumps == 0:
		return fmt.Errorf("the %s %w", k, ErrNoDump)
	}
	if u.dumps > 1 {
		u.dump.Warnings = append(u.dump.Warnings,
			fmt.Sprintf("%s in the %s: %q was read, and %d more not", severalDumps, k, u.firstName, u.dumps-1))
	}
	return nil
}

func (u *unpacker) warnf(format string, args ...any) {
	warning := fmt.Sprintf(format, args...)
	switch {
	case len(u.dump.Warnings) < maxWarnings:
		u.dump.Warnings = append(u.dump.Warnings, warning)
	case len(u.dump.Warnings) == maxWarnings:
		u.dump.Warnings = append(u.dump.Warnings,
			fmt.Sprintf("further warnings about unpacking are left out, past the limit of %d", maxWarnings))
	}
}

func (u *unpacker) fail(err error) error {
	u.fatal = cmp.Or(u.fatal, err)
	return u.fatal
}

// count charges n bytes to a counter that the limit bounds.
func (u *unpacker) count(counter *int64, n int64) error {
	*counter += n
	if *counter > u.limit {
		return u.fail(fmt.Errorf("unpacks to more than the limit of %d bytes", u.limit))
	}
	return u.fail(u.ctx.Err())
}

// A meter counts what is read, and repeats its first error, which a look at the head would otherwise use up.
type meter struct {
	u      *unpacker
	source io.Reader
	depth  int
	err    error
}

func (m *meter) Read(p []byte) (int, error) {
	if m.err != nil {
		return 0, m.err
	}
	n, err := m.source.Read(p)
	m.err = cmp.Or(m.u.count(&m.u.read[m.depth], int64(n)), plainly(err))
	return n, m.err
}

func (u *unpacker) metered(r io.Reader, at place) *bufio.Reader {
	return bufio.NewReader(&meter{u: u, source: r, depth: at.depth})
}

// visit looks for dumps in one file, and reads no more than the head of one that cannot hold any.
func (u *unpacker) visit(r *bufio.Reader, at place) error {
	head, err := r.Peek(headSize)
	k := kindOf(head)
	switch {
	case k == kindOther && errors.Is(err, io.EOF):
		return nil
	case k == kindOther:
		return err
	case k == kindDump:
		return u.takeDump(r, at)
	case at.depth == maxDepth:
		return u.fail(fmt.Errorf("is packed more than the limit of %d levels deep", maxDepth))
	case k == kindGzip, k == kindZlib:
		return u.compressed(k, r, at)
	case k == kindUnreal:
		return u.unreal(r, at)
	case k == kindMultipart:
		return u.multipart(r, boundaryOf(head), at)
	}
	// An archive is read by its directory, so all of it is needed.
	s := &spool{u: u}
	defer s.Close() //nolint:errcheck // a temporary copy
	data, err := s.fill(r)
	if err != nil {
		return err
	}
	return u.archive(k, data, at)
}

func (u *unpacker) takeDump(r io.Reader, at place) (err error) {
	u.dumps++
	if u.dumps > 1 {
		return nil
	}
	s := &spool{u: u}
	u.dump.holder, u.firstName = s, at.name
	u.dump.Data, err = s.fill(r)
	return err
}

// member runs the search of one member. Damage there is passed over, unless the member gave the dump.
func (u *unpacker) member(at place, search func() error) error {
	u.members++
	if u.members > maxMembers {
		return u.fail(fmt.Errorf("holds more than the limit of %d files and fields", maxMembers))
	}
	hadDump := u.dumps > 0
	err := search()
	if err == nil || u.fatal != nil {
		return u.fatal
	}
	err = fmt.Errorf("%q: %w", at.name, err)
	if !hadDump && u.dumps > 0 {
		return err
	}
	u.damage = cmp.Or(u.damage, err)
	u.warnf("not unpacked: %v", err)
	return nil
}

// visitChecked is visit for a stream with a checksum at its end, which must be reached if the dump came from it.
func (u *unpacker) visitChecked(stream io.Reader, at place) error {
	hadDump := u.dumps > 0
	r := u.metered(stream, at)
	err := u.visit(r, at)
	if err == nil && !hadDump && u.dumps > 0 {
		_, err = r.WriteTo(io.Discard)
	}
	return err
}
