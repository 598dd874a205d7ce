package cli

import (
	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/internal/inspect"
)

func (c *console) newExplain() *cobra.Command {
	var symbols symbolFlags
	cmd := &cobra.Command{
		Use:   "explain FILE ADDRESS",
		Short: "Show a function with the unwind rule at each instruction",
		Long: `Show one function: its records and try ranges, each instruction with the rule
that holds before it, and a picture of the frame at ADDRESS.

FILE may be a member of a static library, as in 'lib.a(member.o)'.
ADDRESS is an RVA or a virtual address in hexadecimal, or a function's name with
an optional offset. In a rule, cfa is the caller's RSP, and [x] the memory at x.`,
		Example: `  unwind64 explain app.exe main+0x20
  unwind64 explain app.exe 0x140001a40`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error { return c.explain(cmd, &symbols, args[0], args[1]) },
	}
	symbols.register(cmd)
	return cmd
}

func (c *console) explain(cmd *cobra.Command, symbols *symbolFlags, path, address string) error {
	file, err := symbols.open(cmd, c, path)
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // only read from
	rvas, err := file.Resolve(address)
	if err != nil {
		return err
	}
	if len(rvas) > 1 {
		c.warnf("%s: %s can mean %d places; this is the first, and the next is %#x (%s)",
			path, address, len(rvas), file.Shown(rvas[1]), file.Describe(rvas[1]))
	}
	function, err := inspect.FindFunction(file, rvas[0])
	if err != nil {
		return err
	}
	function.Write(c.out)
	return nil
}
