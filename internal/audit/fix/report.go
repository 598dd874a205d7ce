package fix

import (
	"bufio"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/verify"
)

// listed is how many items of a list the text shows.
const listed = 10

// A part is the account of an image, an object, or a member of a library.
type part struct {
	member                         string
	repaired                       []repaired
	left                           []left
	notes                          []string
	errorsBefore, errors, warnings int
	rounds, malformedBefore        int
}

// A function is known by the address and name that check gives it.
type function struct {
	address       uint32
	name, section string
}

type repaired struct {
	function
	removed, added int
	forms          repair.Form
}

type left struct {
	function
	at                 uint32
	rule, reason, mend string // it has a rule if it is an error that check reports
	convention         verify.Convention
}

func functionAt(f *inspect.File, rva uint32) function {
	return function{f.Shown(rva), f.NameAt(rva), f.Section(rva)}
}

func (f *function) String() string {
	return text.Plain(cmp.Or(f.name, fmt.Sprintf("the function at %#x", f.address)))
}

func (p *part) addRepairs(f *inspect.File, plan *repair.Plan, notes []string) {
	for _, r := range plan.Repairs {
		p.repaired = append(p.repaired, repaired{functionAt(f, r.Function), len(r.Remove), len(r.Add), r.Forms})
	}
	for _, l := range plan.Left {
		if l.Unchecked {
			p.addReason(f, l)
		}
	}
	if len(p.notes) == 0 { // later rounds would say the same
		p.notes = notes
	}
}

// addReason notes what the planner has left. Several rounds may find what is unchecked.
func (p *part) addReason(f *inspect.File, l repair.Left) {
	item := left{function: functionAt(f, l.Function), at: f.Shown(l.Address), reason: l.Reason, mend: l.Mend}
	if !l.Unchecked || !slices.Contains(p.left, item) {
		p.left = append(p.left, item)
	}
}

// addLeft lists what the planner gave up on, and then the errors that it has not accounted for.
func (p *part) addLeft(f *inspect.File, plan *repair.Plan, report *verify.Report) {
	p.errors, p.warnings = count(report, verify.Error), count(report, verify.Warning)
	explained := map[uint32]bool{}
	for _, l := range plan.Left {
		explained[l.Function] = true
		p.addReason(f, l)
	}
	for _, e := range report.Findings {
		if e.Severity == verify.Error && !explained[e.Function] {
			p.left = append(p.left, left{
				functionAt(f, e.Function), f.Shown(e.Address), e.Rule, e.Message, e.Fix, e.Convention,
			})
		}
	}
}

// WriteText writes a brief account for people. Unless all is set, long lists are cut short.
func (r *Result) WriteText(out *bufio.Writer, all bool) {
	var added, replaced []string
	users := map[string][]string{} // of each form
	var total part
	for _, p := range r.parts {
		for _, f := range p.repaired {
			if f.removed == 0 {
				added = append(added, f.String())
			} else {
				replaced = append(replaced, f.String())
			}
			for _, form := range f.forms.Names() {
				users[form] = append(users[form], f.String())
			}
		}
		total.notes = append(total.notes, p.notes...)
		total.errors += p.errors
		total.warnings += p.warnings
	}
	writeNames(out, "added unwind data to", added, all)
	writeNames(out, "replaced the unwind data of", replaced, all)
	for _, form := range (^repair.Form(0)).Names() {
		writeNames(out, "used "+form+", which Windows accepts but does not document, in", users[form], all)
	}
	r.writeLeft(out, all)
	for _, note := range total.notes {
		fmt.Fprintf(out, "note: %s\n", text.Plain(note))
	}
	outcome := "copied unchanged"
	if r.changed {
		outcome = "repaired"
	}
	fmt.Fprintf(out, "%s: %s; %s and %s left\n",
		text.Plain(r.output), outcome, show.Count(total.errors, "error"), show.Count(total.warnings, "warning"))
}

func writeNames(out *bufio.Writer, deed string, names []string, all bool) {
	const listedInLine = 3
	if len(names) == 0 {
		return
	}
	shown := strings.Join(names, ", ")
	if len(names) > listedInLine && !all {
		shown = fmt.Sprintf("%s and %d more", strings.Join(names[:listedInLine], ", "), len(names)-listedInLine)
	}
	fmt.Fprintf(out, "%s %s: %s\n", deed, show.Count(len(names), "function"), shown)
}

func (r *Result) writeLeft(out *bufio.Writer, all bool) {
	seen := 0
	byConvention := map[verify.Convention]int{}
	for _, p := range r.parts {
		label := r.input
		if p.member != "" {
			label += "(" + p.member + ")"
		}
		for _, l := range p.left {
			if l.convention != "" && !all {
				byConvention[l.convention]++
				continue
			}
			seen++
			if seen <= listed || all {
				fmt.Fprintf(out, "%s: %#x: left in %s\n  why:  %s\n  mend: %s\n",
					text.Plain(label), l.at, l.String(), text.Plain(l.reason), text.Plain(l.mend))
			}
		}
	}
	if seen > listed && !all {
		fmt.Fprintf(out, "%d more are left; --all lists them\n", seen-listed)
	}
	for _, convention := range slices.Sorted(maps.Keys(byConvention)) {
		fmt.Fprintf(out, "left %s in code that seems to keep the calling convention of %s; --all lists them\n",
			show.Count(byConvention[convention], "error"), convention)
	}
}

// WriteJSON writes the whole account as one document. It leaves out the members that there is nothing to say of.
func (r *Result) WriteJSON(w *text.JSON) {
	parts := slices.DeleteFunc(slices.Clone(r.parts), func(p part) bool {
		return p.member != "" && len(p.repaired)+len(p.left)+p.warnings == 0
	})
	w.Object("", func() {
		w.String("input", r.input)
		w.String("output", r.output)
		w.Bool("changed", r.changed)
		text.Objects(w, "files", parts, func(p *part) { p.writeJSON(w) })
	})
}

func (p *part) writeJSON(w *text.JSON) {
	w.OptionalString("member", p.member)
	w.Int("errors_before", int64(p.errorsBefore))
	w.Int("errors", int64(p.errors))
	w.Int("warnings", int64(p.warnings))
	text.Objects(w, "repaired", p.repaired, func(r *repaired) {
		r.writeJSON(w)
		w.Int("entries_removed", int64(r.removed))
		w.Int("entries_added", int64(r.added))
		writeStrings(w, "undocumented_forms", r.forms.Names())
	})
	text.Objects(w, "left", p.left, func(l *left) {
		l.writeJSON(w)
		w.Hex("address", uint64(l.at))
		w.OptionalString("rule", l.rule)
		w.OptionalString("convention", string(l.convention))
		w.String("reason", l.reason)
		w.String("mend", l.mend)
	})
	writeStrings(w, "notes", p.notes)
}

func (f *function) writeJSON(w *text.JSON) {
	w.Hex("function", uint64(f.address))
	w.OptionalString("name", f.name)
	w.OptionalString("section", f.section)
}

func writeStrings(w *text.JSON, key string, items []string) {
	w.Array(key, func() {
		for _, item := range items {
			w.String("", item)
		}
	})
}
