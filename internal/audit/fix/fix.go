package fix

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/repair"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/verify"
)

// maxRounds bounds how often a file is rewritten. A new entry can bring to light a function that it calls.
const maxRounds = 6

// Options adjust a repair.
type Options struct {
	DocumentedOnly bool // declines the forms that Windows accepts, but does not document
	DropSignature  bool // allows changing a signed image

	// Warnf is told of each part of the input that could not be used. It may not be nil.
	Warnf func(format string, args ...any)
}

// A Result is a repaired copy, and an account of it.
type Result struct {
	Data []byte
	// HasErrors says that check finds an error in the copy.
	HasErrors bool
	// Incomplete says that a member of a library could not be repaired or checked.
	Incomplete bool

	input, output string
	besideInput   *store.Store // it has no paths, so it finds only the PDB beside an image
	changed       bool
	parts         []part
}

// File writes a repaired copy of the file at input to output, whole or not at all.
func File(input, output string, options Options) (*Result, error) {
	mapped, err := file.OpenUnpacked(input)
	if err != nil {
		return nil, err
	}
	defer mapped.Close() //nolint:errcheck // only read from
	from, err := os.Stat(input)
	if err != nil {
		return nil, err
	}
	to, err := os.Stat(output)
	isNew := errors.Is(err, fs.ErrNotExist)
	if err == nil && os.SameFile(from, to) {
		return nil, fmt.Errorf("%s is the input itself, which fix never changes; give -o another path", output)
	}
	result, err := Bytes(input, bytes.Clone(mapped.Data), options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", input, err)
	}
	result.output = output
	err = file.WriteWhole(output, func(w *bufio.Writer) error {
		_, err := w.Write(result.Data)
		return err
	})
	if err == nil && isNew {
		keepRunnable(output, from.Mode())
	}
	return result, err
}

// keepRunnable lets those who may read a new copy run it, if they could run the original.
func keepRunnable(path string, original fs.FileMode) {
	const mayRead, mayRun = 0o444, 0o111
	if info, err := os.Stat(path); err == nil && original&mayRun != 0 {
		readers := info.Mode() & mayRead >> 2
		_ = os.Chmod(path, info.Mode()|original&readers) // some file systems have no modes
	}
}

// Bytes repairs the bytes of an image, object or library, which it does not change, and checks the result.
func Bytes(path string, data []byte, options Options) (*Result, error) {
	besideInput, err := store.New(store.Config{})
	if err != nil {
		return nil, err
	}
	r := &Result{input: path, besideInput: besideInput}
	switch {
	case file.Is(data, thinArchive):
		err = errors.New("is a thin library, which holds only the paths of its objects; fix each of those")
	case file.Is(data, file.Archive):
		r.Data, err = rewriteLibrary(data, func(name string, member []byte) []byte {
			return r.fixMember(name, member, options)
		})
	default:
		r.Data, err = r.fixCode("", data, options)
	}
	if err != nil {
		return nil, err
	}
	r.changed = !bytes.Equal(r.Data, data)
	return r, r.check(options)
}

// check takes check's own verdict, so that the two commands cannot differ.
func (r *Result) check(options Options) error {
	checks := audit.New(audit.Options{
		Store:         r.besideInput,
		Warnf:         options.Warnf,
		Progress:      func(string, int) (func(int), func()) { return func(int) {}, func() {} },
		Interruptible: func() (context.Context, context.CancelFunc) { return context.WithCancel(context.Background()) },
	})
	err := checks.CheckBytes(r.input, r.Data, true)
	r.HasErrors, r.Incomplete = checks.HasErrors(), r.Incomplete || checks.Incomplete
	return err
}

// fixMember keeps as it is whatever it cannot repair, so that one bad member costs no other its repair.
func (r *Result) fixMember(name string, data []byte, options Options) []byte {
	if f, err := pecoff.Parse(data); err != nil || !f.Object {
		return data // the check of the copy tells the user, unless it is an import stub
	}
	fixed, err := r.fixCode(name, data, options)
	if err != nil {
		options.Warnf("%s(%s): is left as it is: %v", r.input, name, err)
		r.Incomplete = true
		return data
	}
	return fixed
}

// fixCode rewrites an image or object until a round changes nothing, so that a second run has nothing to do.
func (r *Result) fixCode(member string, data []byte, options Options) ([]byte, error) {
	p := part{member: member}
	for range maxRounds {
		fixed, err := r.fixOnce(&p, data, options)
		if err != nil {
			return nil, err
		}
		if bytes.Equal(fixed, data) {
			r.parts = append(r.parts, p)
			return data, nil
		}
		data = fixed
	}
	return nil, fmt.Errorf("its unwind data still changes after %d rounds of repair", maxRounds)
}

// fixOnce is one round. It notes what it repairs or, if that is nothing, what is left.
func (r *Result) fixOnce(p *part, data []byte, options Options) ([]byte, error) {
	parsed, err := pecoff.Parse(data)
	if err != nil {
		return nil, err
	}
	f := inspect.With(context.Background(), r.besideInput, r.input, parsed)
	defer f.Close() //nolint:errcheck // only read from
	plan, report, err := Plan(f, options.DocumentedOnly)
	if err != nil {
		return nil, err
	}
	if p.rounds == 0 {
		p.errorsBefore, p.malformedBefore = count(report, verify.Error), countMalformed(report)
	}
	p.rounds++
	if countMalformed(report) > p.malformedBefore {
		return nil, errors.New("its repaired copy would be malformed, which is a fault in unwind64")
	}
	fixed, notes, err := rewrite(data, parsed, plan, options)
	if err != nil {
		return nil, err
	}
	if bytes.Equal(fixed, data) {
		p.addLeft(f, plan, report)
	} else {
		p.addRepairs(f, plan, notes)
	}
	return fixed, nil
}

func rewrite(data []byte, f *pecoff.File, plan *repair.Plan, options Options) ([]byte, []string, error) {
	if !f.Object {
		return rewriteImage(data, f, plan, options.DropSignature)
	}
	fixed, err := rewriteObject(data, f, plan)
	return fixed, nil, err
}

func countMalformed(report *verify.Report) int {
	ofTable := []string{"damaged-file", "overlapping-entries", "bad-address"}
	n := 0
	for _, f := range report.Findings {
		if isMalformed(f) || slices.Contains(ofTable, f.Rule) {
			n++
		}
	}
	return n
}

func count(report *verify.Report, severity verify.Severity) int {
	n := 0
	for _, f := range report.Findings {
		if f.Severity == severity {
			n++
		}
	}
	return n
}
