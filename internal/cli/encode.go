package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/inspect"
)

func (c *console) newEncode() *cobra.Command {
	return &cobra.Command{
		Use:   "encode",
		Short: "Turn the JSON of dump or decode back into bytes",
		Long: `Read the JSON of dump or decode on standard input, edited or not, and print one
line of hex for each function: its record, up to the handler address or chained entry.

A record that cannot be encoded is reported, and its line is left empty.`,
		Example: `  unwind64 dump --json app.exe main | unwind64 encode`,
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return c.encode() },
	}
}

func (c *console) encode() error {
	var result error
	var buffer []byte
	index := 0
	for info, err := range inspect.ReadRecords(c.stdin) {
		if _, ok := errors.AsType[inspect.DocumentError](err); ok {
			return fmt.Errorf("standard input: %w", err)
		}
		buffer = buffer[:0]
		if err == nil {
			buffer, err = info.Append(buffer)
		}
		fmt.Fprintf(c.out, "%x\n", buffer)
		if err != nil {
			c.warnf("standard input: functions[%d]: %v", index, err)
			result = exitError(statusFailed)
		}
		index++
	}
	return result
}
