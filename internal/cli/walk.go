package cli

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/unpack"
	"github.com/unwind64/unwind64/internal/show/page"
	"github.com/unwind64/unwind64/internal/show/report"
)

type walkCommand struct {
	*console
	symbols             symbolFlags
	options             crash.Options
	json, pretty, brief bool
	html                bool
	allFrames, modules  bool
	cyborg, outputFile  string
}

func (c *console) newWalk() *cobra.Command {
	w := &walkCommand{console: c}
	cmd := &cobra.Command{
		Use:   "walk DUMP [SYMBOL-PATH...]",
		Short: "Print the call stacks of a minidump",
		Long: `Print the call stacks of a minidump, unwound straight from the EXE and DLL files.

Those are looked for in the dump's memory, in each SYMBOL-PATH and in the dump's
folder, and then on the servers that you name. A SYMBOL-PATH is a folder, which is
searched in depth, or a file of any name. A frame marked "guess" may be wrong.

DUMP may be in a gzip, ZIP or cabinet file, an Unreal crash container or the
multipart body of an upload. - is standard input.`,
		Example: `  unwind64 walk crash.dmp build/
  unwind64 walk --modules --source-path src/ crash.dmp build/
  unwind64 walk --json crash.dmp --symbols-url https://msdl.microsoft.com/download/symbols`,
		Args: cobra.MinimumNArgs(1),
		RunE: w.run,
	}
	flags := cmd.Flags()
	flags.Bool("human", false, "print text for people (the default)")
	flags.BoolVar(&w.json, "json", false, "print JSON in the schema of minidump-stackwalk")
	flags.BoolVar(&w.html, "html", false, "print one self-contained web page")
	flags.StringVar(&w.cyborg, "cyborg", "", "print text, and write JSON to `FILE`")
	flags.BoolVar(&w.pretty, "pretty", false, "indent the JSON")
	flags.BoolVar(&w.brief, "brief", false, "print only the crash and its thread")
	flags.BoolVar(&w.allFrames, "all-frames", false, "fold no recursions, equal stacks or unsupported guesses")
	flags.BoolVar(&w.modules, "modules", false, "list the modules, with their versions and the state of their files")
	flags.StringArrayVar(&w.options.SourcePaths, "source-path", nil,
		"show the lines around each frame, from the files under `DIR`")
	flags.StringVarP(&w.outputFile, "output-file", "o", "", "write to `FILE` instead of standard output (-)")
	registerWalkOptions(cmd, &w.options)
	w.symbols.register(cmd)
	w.addStackwalkFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("human", "json", "html", "cyborg")
	return cmd
}

func registerWalkOptions(cmd *cobra.Command, options *crash.Options) {
	flags := cmd.Flags()
	flags.BoolVar(&options.Registers, "registers", false, "show the registers of every frame")
	flags.BoolVar(&options.Handlers, "handlers", false, "show the try scopes that are active in each frame")
	flags.BoolVar(&options.Locals, "locals", false, "show each frame's arguments and locals, which may hold secrets")
	flags.BoolVar(&options.Strict, "strict", false, "apply Windows' own rules alone")
	flags.Int64Var(&options.MaxUnpackedSize, "max-unpacked-size", unpack.DefaultLimit,
		"the `BYTES` that a packed or piped dump may take")
}

func (w *walkCommand) run(cmd *cobra.Command, args []string) error {
	if w.outputFile == standardStream {
		w.outputFile = ""
	}
	if w.cyborg == standardStream && w.outputFile == "" {
		return usagef("--cyborg - needs -o FILE for the text")
	}
	for _, output := range []string{w.cyborg, w.outputFile} {
		if sameFile(output, args[0]) {
			return usagef("%s is the dump, and would be overwritten", output)
		}
	}
	w.symbols.paths = append(args[1:], w.symbols.paths...)
	processor, err := w.symbols.processor(w.console, w.options)
	if err != nil {
		return err
	}
	defer processor.Close() //nolint:errcheck // the files were only read
	ctx, stop := interruptible(cmd)
	defer stop()
	result, err := w.process(ctx, processor, args[0])
	if err != nil {
		return err
	}
	writeJSON := func(out *bufio.Writer) error { return result.WriteJSON(out, w.pretty) }
	write := func(out *bufio.Writer) error {
		if w.json {
			return writeJSON(out)
		}
		if w.html {
			options := page.Options{Brief: w.brief, AllFrames: w.allFrames, Registers: w.options.Registers}
			return page.Walk(out, result, options)
		}
		colors := w.palette() && w.outputFile == ""
		text := report.Text{
			Out: out, Colors: colors, Registers: w.options.Registers, AllFrames: w.allFrames, Modules: w.modules,
		}
		text.Write(result, w.brief)
		return nil
	}
	if w.cyborg != "" {
		if err := w.writeTo(w.cyborg, writeJSON); err != nil {
			return err
		}
	}
	err = w.writeTo(cmp.Or(w.outputFile, standardStream), write)
	if err == nil {
		report.Gaps(result, w.symbols.verbose, w.warnf)
	}
	return err
}

func (w *walkCommand) process(ctx context.Context, processor *crash.Processor, path string) (*crash.Report, error) {
	if path != standardStream {
		return processor.ProcessFile(ctx, path)
	}
	if err := w.refuseTerminal(); err != nil {
		return nil, err
	}
	result, err := processor.ProcessReader(ctx, w.stdin)
	if err != nil {
		return nil, fmt.Errorf("standard input: %w", err)
	}
	result.Path = path
	return result, nil
}

func (c *console) writeTo(path string, write func(*bufio.Writer) error) error {
	if path == standardStream {
		return cmp.Or(write(c.out), c.out.Flush())
	}
	return file.WriteWhole(path, write)
}

func sameFile(a, b string) bool {
	first, err := os.Stat(a)
	second, otherErr := os.Stat(b)
	return err == nil && otherErr == nil && os.SameFile(first, second)
}
