package cli

import (
	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/audit/fix"
	"github.com/unwind64/unwind64/internal/base/text"
)

type fixCommand struct {
	*console
	options           fix.Options
	output, dialect   string
	all, json, pretty bool
}

func (c *console) newFix() *cobra.Command {
	k := &fixCommand{console: c, options: fix.Options{Warnf: c.warnf}}
	cmd := &cobra.Command{
		Use:   "fix {FILE -o OUT | --directives DIALECT FILE [FUNCTION...]}",
		Short: "Write a copy whose unwind data is true of the code",
		Long: `Write a copy of an object, static library or image with true unwind data.

Missing entries are added and wrong records replaced. No byte of code changes, and FILE never does.
The exit status is check's for the copy: 1 if errors are left, and 2 if fix could not run.

With --directives nothing is written: fix prints what to put in the assembly source instead.`,
		Example: `  unwind64 fix sha256.raw.obj -o sha256.obj
  unwind64 fix libgcrypt.a -o fixed/libgcrypt.a
  unwind64 fix --directives gas sha256.o sha256_block`,
		Args:        cobra.MinimumNArgs(1),
		Annotations: map[string]string{findingsUseStatus1: ""},
		RunE:        k.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&k.output, "output", "o", "", "write the copy to `OUT`")
	flags.BoolVar(&k.options.DocumentedOnly, "documented-only", false, "use only forms that Microsoft documents")
	flags.BoolVar(&k.options.DropSignature, "drop-signature", false, "repair a signed image, and remove its signature")
	flags.BoolVar(&k.all, "all", false, "list all that was repaired or is left")
	flags.BoolVar(&k.json, "json", false, "print JSON")
	flags.BoolVar(&k.pretty, "pretty", false, "indent the JSON")
	flags.StringVar(&k.dialect, "directives", "", "print directives for the source, in `DIALECT`: gas, masm or nasm")
	return cmd
}

func (k *fixCommand) run(cmd *cobra.Command, args []string) error {
	if cmd.Flags().Changed("directives") {
		return k.printDirectives(cmd, args[0], args[1:])
	}
	if len(args) > 1 {
		return usagef("fix takes one file; only --directives takes functions after it")
	}
	if k.output == "" {
		return usagef("say where the copy goes, with -o OUT")
	}
	result, err := fix.File(args[0], k.output, k.options)
	if err != nil {
		return err
	}
	if k.json {
		result.WriteJSON(text.NewJSON(k.out, k.pretty))
	} else {
		result.WriteText(k.out, k.all)
	}
	switch {
	case result.Incomplete:
		return exitError(statusUsage)
	case result.HasErrors:
		return exitError(statusFailed)
	}
	return nil
}
