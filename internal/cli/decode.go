package cli

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/xdata"
)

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
		content, err := c.readInput()
		if err != nil {
			return err
		}
		input = string(text.UTF8(content))
	}
	data, err := parseBytes(input)
	if err != nil {
		return err
	}
	var info xdata.Info
	size, err := info.Decode(data)
	if err != nil {
		return fmt.Errorf("the record: %w", err)
	}
	if !asJSON {
		(&annotator{out: c.out, data: data, info: &info}).write(size)
		return nil
	}
	w := text.NewJSON(c.out, pretty)
	w.Object("", func() {
		w.Array("functions", func() { w.Object("", func() { inspect.WriteRecord(w, &info, func() {}) }) })
	})
	return nil
}

var (
	byteSeparators = regexp.MustCompile(`[\s\p{Zs},;:|"'{}\[\]()-]+|\\\r?\n`)
	bytePrefixes   = strings.NewReplacer(`\x`, " 0x", `\X`, " 0x", "0x", " 0x", "0X", " 0x")
)

// parseBytes reads bytes as people paste them from debuggers, source code and hex editors.
func parseBytes(input string) ([]byte, error) {
	var data []byte
	for _, word := range byteSeparators.Split(bytePrefixes.Replace(input), -1) {
		digits, prefixed := strings.CutPrefix(word, "0x")
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		decoded, err := hex.DecodeString(digits)
		if errors.Is(err, hex.ErrLength) {
			return nil, fmt.Errorf("%.40q has an odd number of digits; give two for each byte", word)
		} else if err != nil {
			return nil, fmt.Errorf("%.40q is not hexadecimal", word)
		}
		data = append(data, decoded...)
	}
	return data, nil
}
