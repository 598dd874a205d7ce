package cli

import (
	"bufio"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/audit"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/verify"
)

type checkCommand struct {
	*console
	symbols                     symbolFlags
	json, sarif, pretty, all    bool
	ignored, ignoredFunctions   []string
	baselinePath, writeBaseline string
}

func (c *console) newCheck() *cobra.Command {
	k := &checkCommand{console: c}
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Check that unwind data is well formed and true of the code",
		Long: `Check that unwind data is well formed, and true of the code at every instruction.

FILE is an image, an object, a static library, or a folder to search for them.
The exit status is 1 if there are errors, and 2 if an input could not be checked.`,
		Example: `  unwind64 check app.exe
  unwind64 check --all --ignore-function 'Builtins_*' app.exe
  unwind64 check --write-baseline known.json build/
  unwind64 check --baseline known.json --sarif build/ > check.sarif`,
		Args:        cobra.MinimumNArgs(1),
		Annotations: map[string]string{findingsUseStatus1: ""},
		RunE:        k.run,
	}
	flags := cmd.Flags()
	flags.BoolVar(&k.all, "all", false, "list every finding in full, and every file")
	flags.BoolVar(&k.json, "json", false, "print JSON")
	flags.BoolVar(&k.sarif, "sarif", false, "print SARIF 2.1.0")
	flags.BoolVar(&k.pretty, "pretty", false, "indent the JSON or SARIF")
	flags.StringSliceVar(&k.ignored, "ignore", nil, "leave out the findings of a `RULE`")
	flags.StringArrayVar(&k.ignoredFunctions, "ignore-function", nil,
		"leave out the findings of functions that match a `PATTERN` with * and ?")
	flags.StringVar(&k.baselinePath, "baseline", "", "leave out the findings listed in `FILE`")
	flags.StringVar(&k.writeBaseline, "write-baseline", "", "accept all findings, and list them in `FILE`")
	k.symbols.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "sarif")
	rules := cobra.FixedCompletions(ruleNames(), cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("ignore", rules) // the flag exists
	return cmd
}

func ruleNames() []string {
	var names []string
	for _, r := range verify.Rules() {
		names = append(names, r.Name)
	}
	return names
}

func (k *checkCommand) run(cmd *cobra.Command, args []string) error {
	for _, name := range k.ignored {
		if !slices.Contains(ruleNames(), name) {
			return usagef("there is no rule %q; the rules are %s", name, strings.Join(ruleNames(), ", "))
		}
	}
	symbolStore, err := k.symbols.store(k.console)
	if err != nil {
		return err
	}
	checks := audit.New(audit.Options{
		Store:            symbolStore,
		Ignored:          k.ignored,
		IgnoredFunctions: k.ignoredFunctions,
		Warnf:            k.warnf,
		Progress:         k.startBar,
		Interruptible:    func() (context.Context, context.CancelFunc) { return interruptible(cmd) },
	})
	if k.baselinePath != "" {
		checks.Accepted, err = audit.ReadBaseline(k.baselinePath)
		if err != nil {
			return err
		}
	}
	if err := checks.Check(args); err != nil {
		return err
	}
	return k.conclude(checks)
}

func (k *checkCommand) startBar(name string, steps int) (advance func(int), finish func()) {
	bar := k.progress(int64(steps), name)
	return func(n int) { _ = bar.Add(n) }, func() { _ = bar.Clear() }
}

func (k *checkCommand) conclude(checks *audit.Audit) error {
	switch {
	case k.json:
		checks.WriteJSON(text.NewJSON(k.out, k.pretty))
	case k.sarif:
		checks.WriteSARIF(text.NewJSON(k.out, k.pretty), buildVersion())
	default:
		checks.WriteText(k.out, k.palette(), k.all || k.symbols.verbose)
	}
	if k.writeBaseline == "" {
		checks.WarnOfStale(k.all)
	}
	switch {
	case checks.Incomplete:
		return exitError(statusUsage)
	case k.writeBaseline != "":
		return file.WriteWhole(k.writeBaseline, func(w *bufio.Writer) error { return checks.Found.Write(w) })
	case checks.HasErrors():
		return exitError(statusFailed)
	}
	return nil
}
