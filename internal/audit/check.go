package audit

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/verify"
)

// Options adjust an Audit. Its functions may not be nil.
type Options struct {
	Store    *store.Store // where symbols are; with nil, names come from the files alone
	Ignored  []string     // rules whose findings are left out
	Accepted *Accepted    // findings that are left out; the audit uses it up
	// IgnoredFunctions are patterns, with * and ?, of functions whose findings are left out.
	IgnoredFunctions []string

	// Warnf is told of each input that could not be checked, or not all of it.
	Warnf func(format string, args ...any)
	// Progress is called as the check of a file starts. It returns what to call as steps are done, and at the end.
	Progress func(name string, steps int) (advance func(steps int), finish func())
	// Interruptible gives the context in which symbols are fetched. Nothing else has to clean up.
	Interruptible func() (context.Context, context.CancelFunc)
}

// An Audit is one run of check over any number of files.
type Audit struct {
	Options
	// Found has every finding that was not ignored, accepted or not.
	Found Baseline
	// Incomplete says that an input could not be used.
	Incomplete bool

	files     []checkedFile
	unchecked []string // why, for each input
	patterns  []*regexp.Regexp
}

// New returns an audit of no files.
func New(options Options) *Audit {
	return &Audit{Options: options, Found: Baseline{}, patterns: compilePatterns(options.IgnoredFunctions)}
}

// Check checks files, and the x64 images, objects and libraries below folders. One bad input hides no other.
func (a *Audit) Check(paths []string) error {
	for path, err := range file.Expand(paths, isInput) {
		if err == nil {
			err = a.checkPath(path, slices.Contains(paths, path))
		}
		if errors.Is(err, context.Canceled) {
			return err
		}
		if err != nil {
			a.giveUp(err)
		}
	}
	if len(a.files) == 0 && !a.Incomplete {
		return fmt.Errorf("no x64 image or object is in %s", strings.Join(paths, ", "))
	}
	return nil
}

// giveUp reports an input that is left unchecked.
func (a *Audit) giveUp(cause error) {
	a.Warnf("%v", cause)
	a.Incomplete = true
	a.unchecked = append(a.unchecked, cause.Error())
}

// HasErrors reports whether a finding that was not left out is an error.
func (a *Audit) HasErrors() bool {
	return slices.ContainsFunc(a.files, func(f checkedFile) bool { return f.count(verify.Error) > 0 })
}

// checkPath checks one file, which is named if the user gave its own path and not its folder's.
func (a *Audit) checkPath(path string, named bool) error {
	mapped, err := file.OpenUnpacked(path)
	if err != nil {
		return err
	}
	defer mapped.Close() //nolint:errcheck // only read from
	if err := file.Guard(func() error { return a.CheckBytes(path, mapped.Data, named) }); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// CheckBytes checks the bytes of an image, object or library. A library with
// no x64 code is an error if it was named, and is otherwise passed over.
func (a *Audit) CheckBytes(path string, data []byte, named bool) error {
	if IsLibrary(data) {
		return a.checkLibrary(path, data, named)
	}
	return a.checkCode(path, "", data)
}

func (a *Audit) checkCode(path, member string, data []byte) error {
	if isLinkTimeObject(data) {
		return errLinkTime
	}
	image, err := pecoff.Parse(data)
	if err != nil {
		return err
	}
	if isSlimObject(image) {
		return errLinkTime
	}
	ctx, stop := a.Interruptible()
	subject := inspect.With(ctx, a.Store, path, image)
	defer subject.Close() //nolint:errcheck // only read from
	err = ctx.Err()
	stop()
	if err != nil {
		return err
	}
	advance, finish := a.Progress(filepath.Base(path), len(image.Functions())+1)
	result, err := verify.Check(image, verify.Options{Progress: advance, Starts: StartsIn(subject.PDB())})
	finish()
	if err != nil {
		return err
	}
	checked := checkedFile{path: path, member: member, verified: result.Verified, mismatched: result.Mismatched}
	if len(result.Findings)+len(result.Undecided) > 0 {
		subject.Names.AddObjectLines()
		a.describe(&checked, subject, result)
	}
	if len(checked.findings) > 0 && checked.findings[0].Rule == packedImage {
		// Its finding is its one line, so it gets no warning too.
		a.Incomplete = true
		a.unchecked = append(a.unchecked, checked.label()+": "+checked.findings[0].Message)
	}
	a.files = append(a.files, checked)
	return nil
}
