package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/internal/show"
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

// palette returns the colours for standard output.
func (c *console) palette() show.Palette {
	return show.Palette(c.outIsTerminal && !c.noColor && os.Getenv("NO_COLOR") == "")
}

// readInput reads standard input, which has no size to check beforehand.
func (c *console) readInput() ([]byte, error) {
	const limit = 1 << 30
	input, err := io.ReadAll(io.LimitReader(c.stdin, limit+1))
	if len(input) > limit {
		return nil, errors.New("standard input: is over the limit of 1 GiB")
	}
	return input, err
}
