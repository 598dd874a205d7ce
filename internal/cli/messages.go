package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/unwind64/unwind64/internal/base/text"
)

// warnf prints one line of diagnostics.
func (c *console) warnf(format string, args ...any) {
	if c.noWarnings {
		return
	}
	line := messageLine(format, args)
	if !c.writeLog(line) {
		fmt.Fprint(c.stderr, line)
	}
}

// failf prints why the command has failed: always on standard error, and in the log if there is one.
func (c *console) failf(format string, args ...any) {
	line := messageLine(format, args)
	c.writeLog(line)
	fmt.Fprint(c.stderr, line)
}

func (c *console) writeLog(line string) bool {
	if c.log == nil {
		return false
	}
	_, err := c.log.WriteString(line)
	return err == nil
}

func messageLine(format string, args []any) string {
	message := fmt.Sprintf(format, args...)
	for _, arg := range args {
		if err, ok := arg.(error); ok {
			message = withoutSystemCall(message, err)
		}
	}
	return "unwind64: " + text.Plain(message) + "\n"
}

// withoutSystemCall turns "lstat a: no such file" into "a: no such file".
func withoutSystemCall(message string, err error) string {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return strings.Replace(message, failure.Error(), fmt.Sprintf("%s: %v", failure.Path, failure.Err), 1)
	}
	if failure, ok := errors.AsType[*os.LinkError](err); ok {
		return strings.Replace(message, failure.Error(), fmt.Sprintf("%s: %v", failure.New, failure.Err), 1)
	}
	return message
}

// explainFlagError says what a flag takes, where the flag library would name the function that parsed it.
func explainFlagError(_ *cobra.Command, err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	flag, cause := invalid.GetFlag(), invalid.Unwrap()
	_, isParseError := errors.AsType[*strconv.NumError](cause)
	kind, reason := flag.Value.Type(), cause.Error()
	switch {
	case errors.Is(cause, strconv.ErrRange):
		reason = "the number is too large"
	case kind == "bool" && isParseError:
		reason = "it needs no value"
	case strings.HasPrefix(kind, "int"), strings.HasPrefix(kind, "uint"):
		reason = "expected a whole number that is not negative"
	case kind == "duration":
		reason = "expected a time such as 90s, 10m or 24h"
	case kind == "stringSlice":
		reason = "expected names with commas between them"
	}
	return fmt.Errorf("--%s cannot be %q: %s", flag.Name, invalid.GetValue(), reason)
}

// argumentsOf makes a command's check of its arguments say what is expected.
func argumentsOf(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if check(cmd, args) != nil {
			return fmt.Errorf("wrong number of arguments; expected %s %s", cmd.Root().Name(), cmd.Use)
		}
		return nil
	}
}

// refuseRivalFlags comes before cobra's own check of flags that exclude each other, which prints its lists raw.
func refuseRivalFlags(cmd *cobra.Command, _ []string) error {
	const rivalsAnnotation = "cobra_annotation_mutually_exclusive"
	var err error
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		for rival := range strings.FieldsSeq(strings.Join(flag.Annotations[rivalsAnnotation], " ")) {
			if err == nil && rival != flag.Name && cmd.Flags().Changed(rival) {
				err = fmt.Errorf("--%s and --%s cannot be given together", flag.Name, rival)
			}
		}
	})
	return err
}
