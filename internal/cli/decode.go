package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
)

// maxHex leaves room for a handler's data in any spelling. A record itself is under 600 bytes.
const maxHex = 1 << 20

func (c *console) newDecode() *cobra.Command {
	var asJSON, pretty bool
	cmd := &cobra.Command{
		Use:   "decode HEX",
		Short: "Show what each byte of an unwind record means",
		Long: `Show what each byte of one unwind record means.

HEX may have spaces, commas, line ends, 0x and \x. With "-" it is read from standard input.`,
		Example: `  unwind64 decode 01 0a 04 00 0a 34 06 00 0a 32 06 70
  unwind64 decode --json "0x01, 0x04, 0x01, 0x00, 0x04, 0x42"`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error { return c.decode(strings.Join(args, " "), asJSON, pretty) },
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, which encode reads")
	cmd.Flags().BoolVar(&pretty, "pretty", false, "indent the JSON")
	return cmd
}

func (c *console) decode(input string, asJSON, pretty bool) error {
	if input == "-" {
		data, err := io.ReadAll(io.LimitReader(c.stdin, maxHex+1))
		if err != nil {
			return err
		}
		if len(data) > maxHex {
			return fmt.Errorf("standard input: is over the limit of %d MiB; give the bytes of one record", maxHex>>20)
		}
		input = string(text.UTF8(data))
	}
	record, err := inspect.DecodeHex(input)
	if err != nil {
		return err
	}
	if asJSON {
		record.WriteJSON(text.NewJSON(c.out, pretty))
	} else {
		record.WriteText(c.out)
	}
	return nil
}
