package unpack

import (
	"io"
	"math"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/base/file"
)

// HasDumpName reports whether a path ends as the names of dumps do.
func HasDumpName(path string) bool { return file.HasExtension(path, ".dmp", ".mdmp", ".hdmp") }

// cabinet searches a cabinet. Its files share a stream, so a look at one unpacks all that come before it. Therefore
// those that are named like dumps go first, and once there is a dump the rest are judged by name alone.
func (u *unpacker) cabinet(data []byte, at place) error {
	members, err := file.Members(data)
	if err != nil {
		return err
	}
	offsets := streamOffsets(data, len(members))
	for _, named := range []bool{true, false} {
		for i, m := range members {
			if HasDumpName(m.Name) != named {
				continue
			}
			inner := at.inside(m.Name)
			if err := u.member(inner, func() error { return u.cabinetMember(m, offsets[i], inner) }); err != nil {
				return err
			}
		}
	}
	return nil
}

// streamOffsets returns how many bytes must be unpacked to reach each file of a cabinet.
func streamOffsets(data []byte, files int) []int64 {
	const filesField, sizeField, folderDateAndAttributes = 16, 4, 8
	c := cursor.At(data, filesField)
	c.MoveTo(uint64(c.U32()))
	offsets := make([]int64, files)
	for i := range offsets {
		c.Skip(sizeField)
		offsets[i] = int64(c.U32())
		c.Skip(folderDateAndAttributes)
		c.CString()
	}
	return offsets
}

func (u *unpacker) cabinetMember(m file.Member, offset int64, at place) error {
	if u.dumps > 0 {
		if HasDumpName(m.Name) {
			u.dumps++
		}
		return nil
	}
	if err := u.count(&u.read[at.depth], offset); err != nil {
		return err
	}
	out, in := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = in.CloseWithError(file.Guard(func() error { return m.Extract(in, math.MaxInt64) })) // the meter bounds it
	}()
	defer func() {
		_ = out.Close()
		<-done // the cabinet's bytes may go after this
	}()
	return u.visitChecked(out, at)
}
