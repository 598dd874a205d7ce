package cli

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"
)

// findingsUseStatus1 annotates a command whose status 1 is a result, so that its failures need status 2.
const findingsUseStatus1 = "findings-use-status-1"

// exitError ends the command with a status, after the reasons have been printed.
type exitError int

func (e exitError) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// runError is a failure of a command that was used rightly.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

// finish flushes the output, reports err and returns the exit status.
func (c *console) finish(cmd *cobra.Command, err error) int {
	if c.log != nil {
		defer c.log.Close() //nolint:errcheck // each write was checked
	}
	failed := statusFailed
	if _, ok := cmd.Annotations[findingsUseStatus1]; ok {
		failed = statusUsage
	}
	if flushErr := c.out.Flush(); flushErr != nil && !isClosedPipe(flushErr) {
		c.failf("writing the output: %v", flushErr)
		return failed
	}
	if status, ok := errors.AsType[exitError](err); ok {
		return int(status)
	}
	_, ran := errors.AsType[runError](err)
	switch {
	case err == nil, isClosedPipe(err):
		return 0
	case errors.Is(err, context.Canceled):
		return statusInterrupted
	case ran:
		c.failf("%v", err)
		return failed
	}
	fmt.Fprintf(c.stderr, "unwind64: %v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
	return statusUsage
}

func isClosedPipe(err error) bool {
	const brokenPipe, noData = syscall.Errno(109), syscall.Errno(232) // Windows' error codes
	closedOnWindows := runtime.GOOS == "windows" && (errors.Is(err, brokenPipe) || errors.Is(err, noData))
	return errors.Is(err, syscall.EPIPE) || closedOnWindows
}
