package file

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode"
)

// MaxUnpacked limits what a packed image or PDB unpacks to.
const MaxUnpacked = 8 << 30

// ErrEmptyZIP reports a sound ZIP archive with no file in it.
var ErrEmptyZIP = errors.New("the ZIP archive holds no file")

// A Member is a file in a cabinet or ZIP archive.
type Member struct {
	Name string // as the archive spells it, so never a path to write to
	// Extract writes the file to w, unless it is larger than limit.
	Extract func(w io.Writer, limit int64) error
	// Open returns the file as a stream of any length. Close it before the archive's bytes go.
	Open func() (io.ReadCloser, error)
	// Offset is how many bytes of other files must be unpacked to reach this one.
	Offset int64
}

// Base returns the member's name without its folders.
func (m Member) Base() string { return m.Name[strings.LastIndexAny(m.Name, `/\`)+1:] }

// IsPacked reports whether data starts like a cabinet or ZIP archive.
func IsPacked(data []byte) bool { return Is(data, Cabinet) || Is(data, ZIP) }

// Members returns the files of a cabinet or ZIP archive, of which there is at least one. They keep data.
func Members(data []byte) ([]Member, error) {
	switch {
	case Is(data, Cabinet):
		return cabinetMembers(data)
	case Is(data, ZIP), Is(data, EmptyZIP):
		return zipMembers(data)
	}
	return nil, Mismatch(data, "a cabinet or ZIP archive")
}

func zipMembers(data []byte) ([]Member, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, errors.New("the ZIP archive is cut short or damaged: the directory at its end cannot be read")
	}
	var members []Member
	for _, f := range archive.File {
		if !f.Mode().IsDir() {
			members = append(members, Member{
				Name:    f.Name,
				Extract: func(w io.Writer, limit int64) error { return extractZIP(w, f, limit) },
				Open:    func() (io.ReadCloser, error) { return openZIP(f) },
			})
		}
	}
	if len(members) == 0 {
		return nil, ErrEmptyZIP
	}
	return members, nil
}

func openZIP(f *zip.File) (io.ReadCloser, error) {
	const flagEncrypted = 1
	if f.Flags&flagEncrypted != 0 {
		return nil, errors.New("it is encrypted")
	}
	r, err := f.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return nil, fmt.Errorf("it uses compression method %d, and only Deflate is read", f.Method)
	}
	return r, err
}

// errDamaged stands for the errors of Go's decompressors, which start with the names of their packages.
var errDamaged = errors.New("its packed data is damaged")

func extractZIP(w io.Writer, f *zip.File, limit int64) error {
	if f.UncompressedSize64 > uint64(limit) { // the reader holds a file to this size
		return fmt.Errorf("the ZIP archive unpacks to %d bytes, over the limit of %d", f.UncompressedSize64, limit)
	}
	r, err := openZIP(f)
	if err == nil {
		_, err = io.Copy(w, r)
		err = cmp.Or(err, r.Close())
	}
	if _, corrupt := errors.AsType[flate.CorruptInputError](err); corrupt || errors.Is(err, zip.ErrChecksum) {
		err = errDamaged
	}
	if err != nil {
		return fmt.Errorf("%q in the ZIP archive: %w", f.Name, err)
	}
	return nil
}

// WithMembers calls use, under Guard, with the files of the archive at path. Its errors do not name the path.
func WithMembers(path string, use func([]Member) error) error {
	archive, err := Open(path)
	if err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), path+": "))
	}
	defer archive.Close() //nolint:errcheck // only read from
	return Guard(func() error {
		members, err := Members(archive.Data)
		if err != nil {
			return err
		}
		return use(members)
	})
}

func withOnlyMember(path string, use func(Member) error) error {
	return WithMembers(path, func(members []Member) error {
		if len(members) > 1 {
			return fmt.Errorf("is an archive of %d files; expected one, so unpack it first", len(members))
		}
		return use(members[0])
	})
}

// OpenUnpacked is Open, except that for a cabinet or ZIP archive it gives the one file inside.
// That lies in a temporary file, which is gone after Close at the latest.
func OpenUnpacked(path string) (*Mapped, error) {
	if !IsPacked(Start(path)) {
		return Open(path)
	}
	temp, err := CreateTemporary()
	if err != nil {
		return nil, fmt.Errorf("%s: unpacking: %w", path, err)
	}
	unpacked, err := unpackInto(temp, path)
	if err == nil && unpacked.mapping != nil {
		unpacked.temporary = temp
		return unpacked, nil
	}
	_ = temp.Close()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return unpacked, nil
}

func unpackInto(temp *os.File, path string) (*Mapped, error) {
	w := bufio.NewWriterSize(temp, 256<<10)
	err := withOnlyMember(path, func(m Member) error { return m.Extract(w, MaxUnpacked) })
	if err := cmp.Or(err, w.Flush()); err != nil {
		return nil, err
	}
	size, err := temp.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	return load(temp, size)
}

// UnpackedStart is Start for the file that OpenUnpacked gives.
func UnpackedStart(path string) []byte {
	start := Start(path)
	if !IsPacked(start) {
		return start
	}
	var first firstBytes
	_ = withOnlyMember(path, func(m Member) error { return m.Extract(&first, MaxUnpacked) }) // opening it says why
	return first
}

// firstBytes is a writer that fails once it has enough to tell a file's kind.
type firstBytes []byte

func (f *firstBytes) Write(data []byte) (int, error) {
	*f = append(*f, data...)
	if len(*f) >= 1024 {
		return len(data), io.ErrShortBuffer
	}
	return len(data), nil
}

// UnpackedName returns the name, without folders, of the file that OpenUnpacked gives: "a.exe" for "out/a.ex_".
func UnpackedName(path string) string {
	name := filepath.Base(path)
	if IsPacked(Start(path)) {
		_ = withOnlyMember(path, func(m Member) error { // opening it says why
			if m.Base() != "" && !strings.ContainsFunc(m.Base(), unicode.IsControl) {
				name = m.Base()
			}
			return nil
		})
	}
	return name
}
