// Package cli is the unwind64 command: its flags, exit statuses and terminal, with one file for each subcommand.
// The work is done in inspect, audit, show and crash.
package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/base/file"
)

// Exit statuses.
const (
	statusFailed      = 1
	statusUsage       = 2
	statusInterrupted = 130
)

// version is set by the release build.
var version string

// Main runs the command line of this process and returns its exit status.
func Main() int {
	// A closed pipe then shows as a failed write, and temporary files are cleaned up.
	signal.Ignore(syscall.SIGPIPE)
	prepareHeap(os.Args[1:])
	c := newConsole(os.Stdin, os.Stdout, os.Stderr)
	return c.run(context.Background(), os.Args[1:])
}

// interruptible returns a context that Ctrl-C ends, for work that must clean up. A second Ctrl-C ends the process.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func (c *console) run(ctx context.Context, args []string) int {
	root := c.newRoot()
	root.SetArgs(args)
	return c.finish(root.ExecuteContextC(ctx))
}

func (c *console) newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "unwind64",
		Short: "Walk Windows x64 crash dumps; read, check and write unwind data",
		Example: `  unwind64 walk crash.dmp build/
  unwind64 check app.exe`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(explainFlagError)
	root.SetIn(c.stdin)
	root.SetOut(c.out)
	root.SetErr(c.stderr)
	root.PersistentFlags().BoolVar(&c.noColor, "no-color", false, "use no colour")
	root.PersistentFlags().BoolVar(&c.noProgress, "no-interactive", false, "show no progress bars")
	commands := []*cobra.Command{
		c.newWalk(), c.newTriage(), c.newDump(), c.newExplain(), c.newCheck(), c.newFix(),
		c.newSym(), c.newDecode(), c.newEncode(),
	}
	for _, cmd := range commands {
		cmd.RunE = guarded(withWildcards(cmd.RunE))
		cmd.Args = argumentsOf(cmd.Args)
		cmd.PreRunE = refuseRivalFlags
		root.AddCommand(cmd)
	}
	return root
}

// guarded turns a vanished mapping into an error, and tells a command's failures from wrong usage.
func guarded(run func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := file.Guard(func() error { return run(cmd, args) })
		if _, usage := errors.AsType[usageError](err); err == nil || usage {
			return err
		}
		return runError{err}
	}
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return cmp.Or(info.Main.Version, "(devel)")
	}
	return version
}
