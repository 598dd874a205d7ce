package cli

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/verify"
)

type checkCommand struct {
	*console
	symbols                     symbolFlags
	json, sarif, pretty         bool
	ignored                     []string
	baselinePath, writeBaseline string

	store           *store.Store
	accepted, found audit.Baseline
	files           []checkedFile
	failed          bool // an input could not be used
}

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
	key                        audit.Key
}

func (c *console) newCheck() *cobra.Command {
	k := &checkCommand{console: c, found: audit.Baseline{}}
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Check that unwind data is well formed and true of the code",
		Long: `Check that unwind data is well formed, and true of the code at every instruction.

FILE is an image, an object, a static library, or a folder to search for them.
The exit status is 1 if there are errors, and 2 if the check could not run.`,
		Example: `  unwind64 check app.exe
  unwind64 check --write-baseline known.json build/
  unwind64 check --baseline known.json --sarif build/ > check.sarif`,
		Args:        cobra.MinimumNArgs(1),
		Annotations: map[string]string{findingsUseStatus1: ""},
		RunE:        k.run,
	}
	flags := cmd.Flags()
	flags.BoolVar(&k.json, "json", false, "print JSON")
	flags.BoolVar(&k.sarif, "sarif", false, "print SARIF 2.1.0")
	flags.BoolVar(&k.pretty, "pretty", false, "indent the JSON or SARIF")
	flags.StringSliceVar(&k.ignored, "ignore", nil, "leave out the findings of a `RULE`")
	flags.StringVar(&k.baselinePath, "baseline", "", "leave out the findings listed in `FILE`")
	flags.StringVar(&k.writeBaseline, "write-baseline", "", "accept all findings, and list them in `FILE`")
	k.symbols.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "sarif")
	_ = cmd.RegisterFlagCompletionFunc("ignore", cobra.FixedCompletions(ruleNames(), cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return cmd
}

func ruleNames() []string {
	var names []string
	for _, r := range verify.Rules() {
		names = append(names, r.Name)
	}
	return names
}

// isX64Code picks from a folder the files that are meant to be checked.
func isX64Code(path string) bool {
	start := startOf(path)
	if file.Is(start, "MZ") && !file.IsX64(start) { // only its metadata tells an ARM64X image
		image, err := pecoff.Open(path)
		return err == nil && image.Close() == nil
	}
	return file.IsX64(start) || file.Is(start, file.Archive) && hasExtension(path, ".lib", ".a", ".rlib")
}

func (k *checkCommand) run(cmd *cobra.Command, args []string) (err error) {
	for _, name := range k.ignored {
		if !slices.Contains(ruleNames(), name) {
			return usagef("there is no rule %q; the rules are %s", name, strings.Join(ruleNames(), ", "))
		}
	}
	if k.store, err = k.symbols.store(k.console); err != nil {
		return err
	}
	if k.baselinePath != "" {
		if k.accepted, err = audit.ReadBaseline(k.baselinePath); err != nil {
			return err
		}
	}
	for path, err := range expand(args, isX64Code) {
		if err == nil {
			err = k.checkPath(cmd, path, slices.Contains(args, path))
		}
		if errors.Is(err, context.Canceled) {
			return err
		} else if err != nil {
			k.warnf("%v", err)
			k.failed = true
		}
	}
	if len(k.files) == 0 && !k.failed {
		return fmt.Errorf("no x64 image or object is in %s", strings.Join(args, ", "))
	}
	return k.conclude()
}

func (k *checkCommand) conclude() error {
	switch {
	case k.json:
		k.writeJSON()
	case k.sarif:
		k.writeSARIF()
	default:
		k.writeText()
	}
	hasError := func(f checkedFile) bool {
		return slices.ContainsFunc(f.findings, func(f namedFinding) bool { return f.Severity == verify.Error })
	}
	switch {
	case k.failed:
		return exitError(statusUsage)
	case k.writeBaseline != "":
		return file.WriteWhole(k.writeBaseline, func(w *bufio.Writer) error { return k.found.Write(w) })
	case slices.ContainsFunc(k.files, hasError):
		return exitError(statusFailed)
	}
	return nil
}

func (k *checkCommand) checkPath(cmd *cobra.Command, path string, named bool) error {
	opened, err := file.Open(path)
	if err != nil {
		return err
	}
	defer opened.Close() //nolint:errcheck // only read from
	err = file.Guard(func() error {
		if !file.Is(opened.Data, file.Archive) {
			return k.checkCode(cmd, path, "", opened.Data)
		}
		return k.checkLibrary(cmd, path, opened.Data, named)
	})
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (k *checkCommand) checkLibrary(cmd *cobra.Command, path string, data []byte, named bool) error {
	var foreign error
	before := len(k.files)
	for member, err := range audit.Members(data) {
		if err != nil {
			return err
		}
		switch {
		case file.Is(member.Data, file.ImportStub):
		case !file.IsX64(member.Data):
			foreign = fmt.Errorf("its member %s %w", member.Name, file.Mismatch(member.Data, "an x64 COFF object"))
		default:
			if err := k.checkCode(cmd, path, member.Name, member.Data); err != nil {
				k.warnf("%s(%s): %v", path, member.Name, err)
				k.failed = true
			}
		}
	}
	if foreign != nil && len(k.files) > before {
		k.warnf("%s: not all was checked: %v", path, foreign)
	} else if named {
		return foreign
	}
	return nil
}

func (k *checkCommand) checkCode(cmd *cobra.Command, path, member string, data []byte) error {
	image, err := pecoff.Parse(data)
	if err != nil {
		return err
	}
	bar := k.progress(int64(len(image.Functions())+1), filepath.Base(path))
	report, err := verify.Check(image, verify.Options{Progress: func(n int) { _ = bar.Add(n) }})
	if _ = bar.Clear(); err != nil {
		return err
	}
	checked := checkedFile{path: path, member: member, verified: report.Verified, mismatched: report.Mismatched}
	if len(report.Findings)+len(report.Undecided) > 0 {
		ctx, stop := interruptible(cmd)
		defer stop()
		file := inspect.With(ctx, k.store, path, image)
		defer file.Close() //nolint:errcheck // only read from
		if k.describe(&checked, file, report); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	k.files = append(k.files, checked)
	return nil
}

func (k *checkCommand) describe(checked *checkedFile, file *inspect.File, report *verify.Report) {
	for _, u := range report.Undecided {
		checked.undecided = append(checked.undecided, undecidedEntry{verify.Undecided{Function: file.Shown(u.Function), Reason: u.Reason}, file.NameAt(u.Function)})
	}
	for _, f := range report.Findings {
		if slices.Contains(k.ignored, f.Rule) {
			checked.suppressed++
			continue
		}
		named := namedFinding{Finding: f, name: file.NameAt(f.Function), section: file.Section(f.Function)}
		named.key = audit.Key{File: filepath.Base(checked.label()), Function: named.name, Rule: f.Rule, Severity: string(f.Severity)}
		if named.name == "" {
			named.key.Function = shapeOf(file, f.Function)
		}
		if k.found[named.key]++; k.accepted.Take(named.key) {
			checked.suppressed++
			continue
		}
		named.Function, named.Address = file.Shown(f.Function), file.Shown(f.Address)
		if location, _ := file.Names.At(f.Address); len(location.Frames) > 0 {
			named.position = location.Frames[0].Position
		}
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

// shapeOf stands in for the name of a function: a digest of its size and operations, which do not change when it moves.
// Baselines store it, so it may never change.
func shapeOf(file *inspect.File, rva uint32) string {
	var r table.Record
	entry, ok := file.Names.Table().Lookup(rva)
	if !ok || r.Read(file, entry) != nil {
		return "unnamed"
	}
	const headerSize = 4
	stored := file.Bytes(entry.UnwindInfo)
	digest := sha256.Sum256(fmt.Appendf(nil, "%d %x", entry.End-entry.Begin, stored[:headerSize+2*int(stored[2])]))
	return fmt.Sprintf("unnamed %x", digest[:6])
}
