package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/pecoff"
)

var errLinkTime = errors.New("holds no machine code, since it was built for link-time optimization " +
	"(-flto or /GL); check the linked image instead")

// isLinkTimeObject reports whether data is LLVM's bitcode, or MSVC's intermediate code for x64.
func isLinkTimeObject(data []byte) bool {
	const bitcode, anonymousObject, machineField, x64 = "BC\xc0\xde", "\x00\x00\xff\xff", 6, "\x64\x86"
	if file.Is(data, anonymousObject) && !file.Is(data, file.ImportStub) && !file.IsX64(data) {
		return file.Is(data[min(machineField, len(data)):], x64)
	}
	return file.Is(data, bitcode)
}

// isSlimObject reports whether an object holds only GCC's intermediate code.
func isSlimObject(image *pecoff.File) bool {
	if !image.Object {
		return false
	}
	symbols, _ := image.Symbols() // the check reports a damaged table
	return slices.ContainsFunc(symbols, func(s pecoff.Symbol) bool { return s.Name == "__gnu_lto_slim" })
}

// isInput reports whether a file in a folder is to be checked, or else reported as unchecked.
func isInput(path string) bool {
	if inspect.IsX64Code(path) {
		return true
	}
	if file.HasExtension(path, ".o", ".obj") {
		return isLinkTimeObject(file.Start(path))
	}
	return file.HasExtension(path, ".a", ".lib") && IsLibrary(file.Start(path))
}

// A libraryCheck is the check of one library. It gathers the members
// that hold no x64 code, since there may be thousands for one reason.
type libraryCheck struct {
	*Audit
	path              string
	linkTime, foreign uncheckedMembers
}

type uncheckedMembers struct {
	count int
	first error
}

func (u *uncheckedMembers) add(name string, cause error) {
	if u.count == 0 {
		u.first = fmt.Errorf("its member %s %w", name, cause)
	}
	u.count++
}

func (a *Audit) checkLibrary(path string, data []byte, named bool) error {
	l := libraryCheck{Audit: a, path: path}
	before := len(a.files)
	if err := l.checkMembers(data); err != nil {
		return err
	}
	l.reportUnchecked(l.linkTime)
	// A folder may hold libraries for other machines, as it may hold their images.
	if named || len(a.files) > before {
		l.reportUnchecked(l.foreign)
	}
	return nil
}

func (l *libraryCheck) reportUnchecked(u uncheckedMembers) {
	if u.count > 0 {
		l.giveUp(fmt.Errorf("%s: %s not checked: %w", l.path, show.Count(u.count, "member"), u.first))
	}
}

func (l *libraryCheck) checkMembers(data []byte) error {
	opened := map[string]bool{} // a thin library names another library once for each of its members
	for member, err := range Members(data) {
		switch {
		case err != nil:
			return err
		case !member.External:
			err = l.checkMember(member.Name, member.Data)
		case !opened[member.Name]:
			opened[member.Name] = true
			err = l.checkExternal(member)
		}
		switch {
		case errors.Is(err, context.Canceled):
			return err
		case errors.Is(err, errLinkTime):
			l.linkTime.add(member.Name, err)
		case err != nil:
			l.giveUp(fmt.Errorf("%s(%s): %w", l.path, member.Name, err))
		}
	}
	return nil
}

func (l *libraryCheck) checkExternal(member Member) error {
	mapped, err := member.Open(l.path)
	if err != nil {
		return err
	}
	defer mapped.Close() //nolint:errcheck // only read from
	// Such a library has no external members itself, so this cannot go round in a circle.
	if file.Is(mapped.Data, file.Archive) {
		return l.checkMembers(mapped.Data)
	}
	return l.checkMember(member.Name, mapped.Data)
}

func (l *libraryCheck) checkMember(name string, data []byte) error {
	switch {
	case file.Is(data, file.ImportStub):
	case file.IsX64(data) || isLinkTimeObject(data):
		return l.checkCode(l.path, name, data)
	default:
		l.foreign.add(name, file.Mismatch(data, "an x64 COFF object"))
	}
	return nil
}
