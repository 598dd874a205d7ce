package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/verify"
)

// A checkedFile is an image, an object, or a member of a library.
type checkedFile struct {
	path, member         string
	verified, mismatched int
	undecided            []undecidedEntry
	findings             []namedFinding
	suppressed           int
}

type undecidedEntry struct {
	verify.Undecided
	name string
}

// A namedFinding has the addresses that users know, and all that helps them to find the place.
type namedFinding struct {
	verify.Finding
	name, section, instruction string
	position                   symbol.Position
	key                        Key
}

// describe adds the findings that are not left out to a checked file, with their names and places.
func (a *Audit) describe(checked *checkedFile, file *inspect.File, report *verify.Report) {
	for _, u := range report.Undecided {
		shown := verify.Undecided{Function: file.Shown(u.Function), Reason: u.Reason}
		checked.undecided = append(checked.undecided, undecidedEntry{shown, file.NameAt(u.Function)})
	}
	for _, f := range report.Findings {
		if slices.Contains(a.Ignored, f.Rule) {
			checked.suppressed++
			continue
		}
		named := namedFinding{Finding: f, name: file.NameAt(f.Function), section: file.Section(f.Function)}
		named.key = keyOf(checked.label(), file, &named)
		a.Found[named.key]++
		if a.Accepted.Take(named.key) {
			checked.suppressed++
			continue
		}
		named.Function, named.Address = file.Shown(f.Function), file.Shown(f.Address)
		named.position = file.Names.LineAt(f.Address)
		if file.Executable(f.Address) {
			named.instruction = show.Instruction(file.Bytes(f.Address), uint64(named.Address), nil)
		}
		checked.findings = append(checked.findings, named)
	}
}

func (f *checkedFile) label() string {
	if f.member == "" {
		return f.path
	}
	return f.path + "(" + f.member[strings.LastIndexAny(f.member, `\/`)+1:] + ")"
}

func (f *namedFinding) subject() string {
	return cmp.Or(f.name, fmt.Sprintf("the function at %#x", f.Function))
}

func (f *checkedFile) count(severity verify.Severity) int {
	n := 0
	for i := range f.findings {
		if f.findings[i].Severity == severity {
			n++
		}
	}
	return n
}
