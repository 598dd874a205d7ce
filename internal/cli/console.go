package cli

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/unwind64/unwind64/internal/base/text"
)

// A console is the three standard streams of one run.
type console struct {
	stdin  io.Reader
	out    *bufio.Writer // results; write errors surface when it is flushed
	stderr io.Writer

	outIsTerminal, errIsTerminal bool
	noColor, noProgress          bool
}

func newConsole(stdin, stdout, stderr *os.File) *console {
	return &console{
		stdin:         stdin,
		out:           bufio.NewWriterSize(stdout, 64<<10),
		stderr:        stderr,
		outIsTerminal: understandsEscapes(stdout),
		errIsTerminal: understandsEscapes(stderr),
	}
}

func understandsEscapes(f *os.File) bool {
	return term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" && enableEscapes(f)
}

// warnf prints one line of diagnostics.
func (c *console) warnf(format string, args ...any) {
	fmt.Fprintf(c.stderr, "unwind64: %s\n", text.Plain(fmt.Sprintf(format, args...)))
}

// progress returns a bar on standard error, which draws on a terminal only. A total of -1 is unknown.
func (c *console) progress(total int64, what string, options ...progressbar.Option) *progressbar.ProgressBar {
	return progressbar.NewOptions64(total, append([]progressbar.Option{
		progressbar.OptionSetVisibility(c.errIsTerminal && !c.noProgress),
		progressbar.OptionSetWriter(c.stderr),
		progressbar.OptionSetDescription(text.Plain(what)),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100 * time.Millisecond),
		progressbar.OptionClearOnFinish(),
	}, options...)...)
}

// A palette colours text if it is true.
type palette bool

// palette returns the colours for standard output.
func (c *console) palette() palette {
	return palette(c.outIsTerminal && !c.noColor && os.Getenv("NO_COLOR") == "")
}

func (p palette) bold(s string) string   { return p.paint("1", s) }
func (p palette) dim(s string) string    { return p.paint("2", s) }
func (p palette) red(s string) string    { return p.paint("31", s) }
func (p palette) yellow(s string) string { return p.paint("33", s) }

func (p palette) paint(code, s string) string {
	if !p || s == "" {
		return s
	}
	return "\x1b[" + code + "m" + s + "\x1b[0m"
}
