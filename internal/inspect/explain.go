package inspect

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/xdata"
)

// A Function is the instructions of one function.
type Function struct {
	// Fragments are its entries, the primary first. A function with no entry has none.
	Fragments []xdata.Function

	file         *File
	rules        *resolve.Image
	code         resolve.Function
	instructions []instruction
	asked        uint32 // the address that FindFunction was given
	mark         uint32 // the start of the instruction that holds it
}

type instruction struct {
	rva, end uint32
	depth    int64 // of RSP below the frame address, or 0 if that is not fixed
}

// FindFunction follows the function that holds rva.
func FindFunction(file *File, rva uint32) (*Function, error) {
	if !file.Executable(rva) || file.IsARM64(rva) {
		return nil, fmt.Errorf("%s: %#x is not in x64 code", file.Path, file.Shown(rva))
	}
	f := &Function{file: file, rules: resolve.New(file.File), asked: rva, mark: rva}
	start := rva
	if entry, ok := f.rules.Sorted.Lookup(rva); ok {
		if err := f.findFragments(entry); err != nil {
			return nil, fmt.Errorf("%s: the function at %#x: %w", file.Path, file.Shown(entry.Begin), err)
		}
		start = f.Fragments[0].Begin
	} else if location, _ := file.Names.At(rva); len(location.Frames) > 0 {
		start = location.Start
	}
	if err := f.follow(start); err != nil {
		return nil, fmt.Errorf("%s: the function at %#x: %w", file.Path, file.Shown(start), err)
	}
	return f, nil
}

func (f *Function) findFragments(entry xdata.Function) error {
	t := f.rules.Sorted
	primary, err := table.Primary(t, entry)
	if err != nil {
		return err
	}
	f.Fragments = []xdata.Function{primary}
	for _, other := range t.Entries() {
		if p, err := table.Primary(t, other); err == nil && p.Begin == primary.Begin && other.Begin != primary.Begin {
			f.Fragments = append(f.Fragments, other)
		}
	}
	return nil
}

func (f *Function) follow(start uint32) error {
	if err := f.code.Follow(f.rules.Sorted, start); err != nil {
		return err
	}
	for _, fragment := range f.Fragments {
		place := flow.Place{Begin: fragment.Begin, End: fragment.End, Relation: flow.Own}
		for rva := range f.code.Unreached(place) {
			_, _ = f.code.Resume(place, rva) // what cannot be followed is shown as a gap
		}
	}
	for n, state := range f.code.All() {
		depth, known := state.Depth(xdata.RSP)
		if !known {
			depth = 0
		}
		f.instructions = append(f.instructions, instruction{n.RVA, max(n.End(), n.RVA+1), depth})
	}
	slices.SortFunc(f.instructions, func(a, b instruction) int { return cmp.Compare(a.rva, b.rva) })
	if i := slices.IndexFunc(f.instructions, f.isMarked); i >= 0 {
		f.mark = f.instructions[i].rva
	}
	return f.code.Err()
}

func (f *Function) isMarked(l instruction) bool { return l.rva <= f.mark && f.mark < l.end }

var phases = [...]string{table.Body: "body", table.Prolog: "prolog", table.Epilog: "epilog"}

// Write writes the function's records, its instructions with their rules, and a picture of its frame.
func (f *Function) Write(w *bufio.Writer) {
	view := newEntryView(f.file)
	for _, fragment := range f.Fragments {
		view.load(fragment, f.file.NameAt(fragment.Begin))
		view.writeText(w)
	}
	if len(f.Fragments) == 0 {
		fmt.Fprintf(w, "%#x  %s\n  no entry, so Windows takes it for a leaf\n",
			f.file.Shown(f.asked), text.Plain(f.file.Describe(f.asked)))
	}
	w.WriteByte('\n')
	f.writeListing(w)
	w.WriteByte('\n')
	f.writeFrame(w)
}

// writeListing writes each instruction with the rule that holds before it.
// Source lines and saved registers are shown where they change.
func (f *Function) writeListing(w *bufio.Writer) {
	var saves, lastNote, lastLine string
	for i, l := range f.instructions {
		if i > 0 && l.rva > f.instructions[i-1].end {
			w.WriteString("   ...\n")
			saves = ""
		}
		if i > 0 && f.file.Object && !f.file.InOneSection(l.rva, f.instructions[i-1].rva) {
			fmt.Fprintf(w, "   in %s:\n", text.Plain(f.file.Section(l.rva)))
		}
		if line := f.file.SourceLine(l.rva); line != lastLine {
			fmt.Fprintf(w, "   %s\n", cmp.Or(line, "(no source line)"))
			lastLine = line
		}
		marker, phase := "  ", "leaf"
		if f.isMarked(l) {
			marker = "=>"
		}
		tabled, err := f.code.AnswerAt(l.rva)
		if _, listed := f.rules.Sorted.Lookup(l.rva); listed && err == nil {
			phase = phases[tabled.Phase]
		}
		fmt.Fprintf(w, "%s %#-8x %-6s  %-38s  ", marker, f.file.Shown(l.rva), phase, f.disassemble(l.rva))
		result, ruleErr := f.rules.At(l.rva, false)
		err = cmp.Or(err, ruleErr)
		if err != nil {
			fmt.Fprintf(w, "%v\n", err)
			continue
		}
		frame, nowSaves, _ := strings.Cut(result.String(), " ")
		w.WriteString(frame)
		if nowSaves != saves {
			w.WriteString(" " + cmp.Or(nowSaves, "(nothing saved)"))
		}
		note := difference(&result, &tabled.Rule)
		if note != lastNote {
			w.WriteString(cmp.Or(note, "  ! from here Windows is right again"))
		}
		w.WriteByte('\n')
		saves, lastNote = nowSaves, note
	}
}

func difference(actual *resolve.Result, tabled *rule.Rule) string {
	switch {
	case actual.Guess:
		return "  ! a guess"
	case !actual.Equal(tabled):
		return "  ! Windows applies " + tabled.String()
	case actual.Contest != resolve.NoRival:
		return "  ? the code may have " + actual.Rival.String()
	}
	return ""
}

func (f *Function) disassemble(rva uint32) string {
	return f.file.Disassemble(rva, func(target uint32) bool { return f.code.At(target) != nil })
}
