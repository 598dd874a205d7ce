package cli

import (
	"bufio"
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
	log    *os.File // takes the warnings, if it is not nil

	outIsTerminal, errIsTerminal bool
	noColor, noProgress          bool
	noWarnings                   bool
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
