package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/verify"
)

// Rules that are treated apart from the others.
const (
	missingEntry    = "missing-entry"
	unsavedRegister = "unsaved-register"
	undescribedSave = "undescribed-save"
	packedImage     = "packed-image"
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
	findings := make([]namedFinding, 0, len(report.Findings))
	for _, f := range report.Findings {
		named := namedFinding{Finding: f, name: file.NameAt(f.Function), section: file.Section(f.Function)}
		named.key = keyOf(checked.label(), file, &named)
		findings = append(findings, named)
	}
	accepted := a.Accepted.takeAll(file, findings) // ignored ones too, or their entries would seem stale
	checked.findings = slices.Grow(checked.findings, len(findings))
	for i, f := range findings {
		if f.Repeat {
			continue
		}
		ignored := a.ignores(f.key)
		if !ignored {
			a.Found[f.key]++
		}
		if ignored || accepted[i] {
			checked.suppressed++
			continue
		}
		f.locate(file)
		checked.findings = append(checked.findings, f)
	}
}

// locate finds a finding's source line and instruction, and turns its RVAs into the addresses that users know.
func (f *namedFinding) locate(file *inspect.File) {
	rva := f.Address
	f.Function, f.Address = file.Shown(f.Function), file.Shown(rva)
	f.position = file.Names.LineAt(rva)
	if file.Executable(rva) {
		f.instruction = file.Disassemble(rva, func(target uint32) bool { return file.NameAt(target) == f.name })
	}
}

func (f *checkedFile) label() string {
	if f.member == "" {
		return f.path
	}
	return f.path + "(" + baseName(f.member) + ")"
}

// baseName returns the last part of a path of any system.
func baseName(path string) string { return path[strings.LastIndexAny(path, `\/`)+1:] }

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
