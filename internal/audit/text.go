package audit

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/verify"
)

const (
	maxListed    = 5 // findings of one kind in one input
	maxExplained = 3 // findings in a group whose every one gets its why and fix
	maxUndecided = 3
	maxExamples  = 3 // names of functions in a convention's summary
)

// WriteText writes the findings for people, and ends with a total. Unless
// all is set, it groups them, shortens long lists and leaves out clean files.
func (a *Audit) WriteText(out *bufio.Writer, colors show.Palette, all bool) {
	w := textWriter{out, colors}
	inputs := groupBy(a.files, func(f checkedFile) string { return f.path })
	for _, files := range inputs {
		if first := files[0].findings; !all && len(first) > 0 && first[0].Rule == packedImage {
			w.writePacked(placedFinding{&first[0], &files[0]})
			continue
		}
		if all {
			w.listAll(files)
		} else {
			w.summarize(files)
		}
		sum := tallyOf(files)
		if all || !sum.isClean() || len(inputs) == 1 {
			fmt.Fprintf(w, "%s: %s\n", text.Plain(files[0].path), sum)
		}
		if !sum.isClean() && len(inputs) > 1 {
			w.WriteByte('\n')
		}
	}
	if len(inputs) > 1 {
		fmt.Fprintf(w, "total of %d files: %s\n", len(inputs), tallyOf(a.files))
	}
}

// groupBy gathers the items of each key, in the order in which the keys first occur.
func groupBy[T any, K comparable](items []T, keyOf func(T) K) [][]T {
	var groups [][]T
	indexes := map[K]int{}
	for _, item := range items {
		key := keyOf(item)
		if _, ok := indexes[key]; !ok {
			indexes[key] = len(groups)
			groups = append(groups, nil)
		}
		groups[indexes[key]] = append(groups[indexes[key]], item)
	}
	return groups
}

// A tally sums up some files.
type tally struct{ verified, mismatched, undecided, errors, warnings, suppressed int }

func tallyOf(files []checkedFile) (t tally) {
	for i := range files {
		f := &files[i]
		t.verified += f.verified
		t.mismatched += f.mismatched
		t.undecided += len(f.undecided)
		t.errors += f.count(verify.Error)
		t.warnings += f.count(verify.Warning)
		t.suppressed += f.suppressed
	}
	return t
}

func (t tally) isClean() bool { return t.errors+t.warnings+t.undecided == 0 }

func (t tally) String() string {
	s := fmt.Sprintf("%d verified, %d mismatched, %d undecided; %s, %s",
		t.verified, t.mismatched, t.undecided, show.Count(t.errors, "error"), show.Count(t.warnings, "warning"))
	if t.suppressed > 0 {
		s += fmt.Sprintf(", %d left out", t.suppressed)
	}
	return s
}

type textWriter struct {
	*bufio.Writer
	colors show.Palette
}

// A placedFinding knows its file, which in a library is one member.
type placedFinding struct {
	*namedFinding
	file *checkedFile
}

func findingsOf(files []checkedFile) []placedFinding {
	var findings []placedFinding
	for i := range files {
		for j := range files[i].findings {
			findings = append(findings, placedFinding{&files[i].findings[j], &files[i]})
		}
	}
	return findings
}

func (w textWriter) listAll(files []checkedFile) {
	for _, f := range findingsOf(files) {
		w.writeFinding(f)
	}
	w.writeUndecided(files, tallyOf(files).undecided)
}

// summarize writes the findings of one input by kind: errors first, and what is only counted last.
func (w textWriter) summarize(files []checkedFile) {
	findings := findingsOf(files)
	perConvention := map[verify.Convention]int{}
	for _, f := range findings {
		if !f.Toolchain {
			perConvention[f.Convention]++
		}
	}
	var listed, conventional, byDesign []placedFinding
	for _, f := range findings {
		switch {
		case f.Toolchain:
			byDesign = append(byDesign, f)
		case f.Convention != "" && perConvention[f.Convention] > maxExplained: // a few may be slips, and are shown
			conventional = append(conventional, f)
		default:
			listed = append(listed, f)
		}
	}
	slices.SortStableFunc(listed, func(a, b placedFinding) int { return cmp.Compare(a.Severity, b.Severity) })
	for _, group := range groupBy(listed, func(f placedFinding) string { return f.Rule + string(f.Severity) }) {
		w.writeGroup(group)
	}
	for _, group := range groupBy(conventional, func(f placedFinding) verify.Convention { return f.Convention }) {
		w.writeConvention(group)
	}
	if len(byDesign) > 0 {
		fmt.Fprintf(w, "%s: %s that the compiler causes by design, and no change to the source mends [%s]\n",
			text.Plain(files[0].path), w.counts(byDesign), rulesOf(byDesign))
	}
	w.writeUndecided(files, maxUndecided)
}

func (w textWriter) paint(severity verify.Severity, s string) string {
	if severity == verify.Error {
		return w.colors.Red(s)
	}
	return w.colors.Yellow(s)
}

// counts says how many errors and warnings there are, as in "2 errors and 1 warning".
func (w textWriter) counts(findings []placedFinding) string {
	var parts []string
	for _, group := range groupBy(findings, func(f placedFinding) verify.Severity { return f.Severity }) {
		parts = append(parts, w.paint(group[0].Severity, show.Count(len(group), string(group[0].Severity))))
	}
	return strings.Join(parts, " and ")
}

// rulesOf names the rules of some findings, the most frequent first.
func rulesOf(findings []placedFinding) string {
	groups := groupBy(findings, func(f placedFinding) string { return f.Rule })
	slices.SortStableFunc(groups, func(a, b []placedFinding) int { return cmp.Compare(len(b), len(a)) })
	var names []string
	for _, group := range groups {
		names = append(names, group[0].Rule)
	}
	return strings.Join(names, ", ")
}

func (w textWriter) writeFinding(f placedFinding) {
	fmt.Fprintf(w, "%s: %#x: %s in %s [%s]\n", text.Plain(f.file.label()), f.Address,
		w.paint(f.Severity, string(f.Severity)), w.colors.Bold(text.Plain(f.subject())), f.Rule)
	if f.position.Line != 0 {
		fmt.Fprintf(w, "  source: %s:%d\n", text.Plain(f.position.File), f.position.Line)
	}
	if f.instruction != "" {
		fmt.Fprintf(w, "  at:     %s\n", text.Plain(f.instruction))
	}
	fmt.Fprintf(w, "  why:    %s\n  fix:    %s\n", text.Plain(f.Message), text.Plain(f.Fix))
}

func (w textWriter) writePacked(f placedFinding) {
	fmt.Fprintf(w, "%s: %s [%s]: %s. %s\n",
		text.Plain(f.file.label()), w.paint(f.Severity, string(f.Severity)), f.Rule, text.Plain(f.Message), f.Fix)
}

// writeGroup writes findings of one rule and severity: a line for each, and the why and fix of the first.
func (w textWriter) writeGroup(group []placedFinding) {
	first := group[0]
	if len(group) == 1 {
		w.writeFinding(first)
		return
	}
	fmt.Fprintf(w, "%s: %s [%s]: %s\n", text.Plain(first.file.path), w.counts(group), first.Rule, summaryOf(first.Rule))
	for i, f := range group[:min(len(group), maxListed)] {
		w.writeLine(f)
		if i == 0 || len(group) <= maxExplained {
			fmt.Fprintf(w, "    why: %s\n    fix: %s\n", text.Plain(f.Message), text.Plain(f.Fix))
		}
	}
	if len(group) > maxListed {
		fmt.Fprintf(w, "  and %d more; --all lists them\n", len(group)-maxListed)
	}
}

func summaryOf(rule string) string {
	for _, r := range verify.Rules() {
		if r.Name == rule {
			return r.Summary
		}
	}
	return ""
}

func (w textWriter) writeLine(f placedFinding) {
	w.WriteString("  ")
	if f.file.member != "" {
		w.WriteString(text.Plain(baseName(f.file.member)) + ": ")
	}
	fmt.Fprintf(w, "%#x in %s", f.Address, w.colors.Bold(text.Plain(f.subject())))
	if f.position.Line != 0 {
		fmt.Fprintf(w, " (%s:%d)", text.Plain(baseName(f.position.File)), f.position.Line)
	}
	if f.instruction != "" {
		w.WriteString(": " + text.Plain(f.instruction))
	}
	w.WriteByte('\n')
}

// writeConvention writes the findings that follow from one private calling convention as one.
func (w textWriter) writeConvention(group []placedFinding) {
	type function struct {
		file    *checkedFile
		section string
		name    string
		start   uint32
	}
	functions := groupBy(group, func(f placedFinding) function { return function{f.file, f.section, f.name, f.Function} })
	var examples []string
	for _, findings := range functions[:min(len(functions), maxExamples)] {
		examples = append(examples, cmp.Or(findings[0].name, fmt.Sprintf("%#x", findings[0].Function)))
	}
	fmt.Fprintf(w, "%s: %s in %s, probably from the %s calling convention, which Windows does not know\n",
		text.Plain(group[0].file.path), w.counts(group), show.Count(len(functions), "function"), group[0].Convention)
	fmt.Fprintf(w, "  rules:  %s\n  first:  %s; --all lists them\n",
		rulesOf(group), text.Plain(strings.Join(examples, ", ")))
}

func (w textWriter) writeUndecided(files []checkedFile, limit int) {
	count := 0
	for i := range files {
		for _, u := range files[i].undecided {
			count++
			if count <= limit {
				fmt.Fprintf(w, "%s: %#x: undecided: %s\n",
					text.Plain(files[i].label()), u.Function, text.Plain(strings.TrimPrefix(u.name+": "+u.Reason, ": ")))
			}
		}
	}
	if count > limit {
		fmt.Fprintf(w, "%s: %d more undecided; --all lists them\n", text.Plain(files[0].path), count-limit)
	}
}
