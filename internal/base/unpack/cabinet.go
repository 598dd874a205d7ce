package unpack

import "github.com/unwind64/unwind64/internal/base/file"

// HasDumpName reports whether a path ends as the names of dumps do.
func HasDumpName(path string) bool { return file.HasExtension(path, ".dmp", ".mdmp", ".hdmp") }

// cabinet searches a cabinet. Its files share a stream, so a look at one unpacks all that come before it. Therefore
// those that are named like dumps go first, and once there is a dump the rest are judged by name alone.
func (u *unpacker) cabinet(members []file.Member, at place) error {
	for _, named := range []bool{true, false} {
		for _, m := range members {
			if HasDumpName(m.Name) != named {
				continue
			}
			inner := at.inside(m.Name)
			if err := u.member(inner, func() error { return u.cabinetMember(m, inner) }); err != nil {
				return err
			}
		}
	}
	return nil
}

func (u *unpacker) cabinetMember(m file.Member, at place) error {
	if u.dumps > 0 {
		if HasDumpName(m.Name) {
			u.dumps++
		}
		return nil
	}
	return u.visitMember(m, at)
}
