package cli

import (
	"os"
	"runtime"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/unwind64/unwind64/internal/base/file"
)

// standardStream stands for standard input or output, in place of a path.
const standardStream = "-"

// refuseTerminal keeps a command from waiting for a dump to be typed.
func (c *console) refuseTerminal() error {
	if f, ok := c.stdin.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return usagef("- reads a dump from standard input, which is a terminal")
	}
	return nil
}

// withWildcards expands the arguments on Windows, whose shells leave that to each program.
func withWildcards(run func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	if runtime.GOOS != "windows" {
		return run
	}
	return func(cmd *cobra.Command, args []string) error {
		var expanded []string
		for i, arg := range args {
			isFunction := cmd.Name() == "explain" && i > 0 // decorated names have question marks
			if isFunction {
				expanded = append(expanded, arg)
			} else {
				expanded = append(expanded, file.Wildcards(arg)...)
			}
		}
		if err := cmd.ValidateArgs(expanded); err != nil {
			return usageError{err}
		}
		return run(cmd, expanded)
	}
}
