package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/symbols/store"
)

// symbolFlags say where images and symbols are.
type symbolFlags struct {
	paths, urls []string
	cache       string
	timeout     uint32
	missSeconds uint32
	headers     []string
	verbose     bool

	readHeaders func() (map[string]http.Header, error) // once, since a pipe can be read only once

	said sync.Map // the warnings that several inputs would repeat
}

func (s *symbolFlags) warnOnce(c *console, warning string) {
	if _, said := s.said.LoadOrStore(warning, true); !said {
		c.warnf("%s", warning)
	}
}

func (s *symbolFlags) register(cmd *cobra.Command) {
	s.readHeaders = sync.OnceValues(func() (map[string]http.Header, error) { return serverHeaders(s.headers) })
	flags := cmd.Flags()
	flags.StringArrayVar(&s.paths, "symbols-path", nil,
		"an image, PDB or .sym file, or a folder or store of them; `PATH` may use the syntax of _NT_SYMBOL_PATH")
	flags.StringArrayVar(&s.urls, "symbols-url", nil, "the `URL` of a symbol server")
	flags.StringVar(&s.cache, "symbols-cache", "",
		"the `FOLDER` for downloads (default: unwind64/symbols in the user's cache folder)")
	flags.Uint32Var(&s.timeout, "symbols-download-timeout-secs", 1000, "the `SECONDS` that one download may take")
	flags.Uint32Var(&s.missSeconds, "symbols-miss-secs", 3600,
		"the `SECONDS` for which a server is not asked again for a file that it lacks")
	flags.StringArrayVar(&s.headers, "symbols-header", nil,
		"a `HEADER` for one server, as 'URL NAME: VALUE', or @FILE with one on each line")
	flags.BoolVarP(&s.verbose, "verbose", "v", false, "list every place where a file was not found")
}

func (s *symbolFlags) config(c *console) (store.Config, error) {
	for _, url := range s.urls {
		if !strings.Contains(url, "://") {
			return store.Config{}, usagef("--symbols-url needs an address that starts with http:// or https://")
		}
	}
	// These go first: the words of a header without its quotes would be taken for paths, and printed.
	headers, err := s.readHeaders()
	if err != nil {
		return store.Config{}, err
	}
	// _NT_SYMBOL_PATH is left out, since it is set once for many machines and uses.
	given, err := store.New(store.Config{Paths: s.paths})
	if err != nil {
		return store.Config{}, usageError{err}
	}
	for _, path := range given.Absent() {
		s.warnOnce(c, path+": no such file or folder, so no symbols come from there")
	}
	bar := downloadBar{console: c}
	return store.Config{
		Paths:        slices.Concat(s.paths, s.urls, []string{os.Getenv("_NT_SYMBOL_PATH")}),
		Cache:        s.cache,
		Timeout:      time.Duration(s.timeout) * time.Second,
		Progress:     bar.start,
		Waiting:      func(server string) { s.sayWaiting(c, server) },
		Headers:      headers,
		MissLifetime: time.Duration(s.missSeconds) * time.Second,
	}, nil
}

func (s *symbolFlags) sayWaiting(c *console, server string) {
	message := "waiting for the server " + server
	if _, said := s.said.LoadOrStore(message, true); said {
		return
	}
	if c.errIsTerminal {
		fmt.Fprint(c.stderr, "\r\x1b[K") // a bar may be on the line
	}
	c.warnf("%s", message)
}

func (s *symbolFlags) store(c *console) (*store.Store, error) {
	config, err := s.config(c)
	if err != nil {
		return nil, err
	}
	symbolStore, err := store.New(config)
	if err != nil {
		return nil, usageError{err}
	}
	return symbolStore, nil
}

func (s *symbolFlags) processor(c *console, options crash.Options) (*crash.Processor, error) {
	config, err := s.config(c)
	if err != nil {
		return nil, err
	}
	options.SymbolPaths, options.SymbolCache = config.Paths, config.Cache
	options.DownloadTimeout, options.DownloadProgress = config.Timeout, config.Progress
	options.ServerWaiting, options.ServerHeaders = config.Waiting, config.Headers
	options.MissLifetime = config.MissLifetime
	processor, err := crash.NewProcessor(options)
	if err != nil {
		return nil, usageError{err}
	}
	return processor, nil
}

// open opens a file with its symbols, and reports the ones that were refused.
func (s *symbolFlags) open(cmd *cobra.Command, c *console, path string) (*inspect.File, error) {
	symbolStore, err := s.store(c)
	if err != nil {
		return nil, err
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	file, err := c.openCode(ctx, symbolStore, path)
	if err != nil {
		return nil, err
	}
	if ctx.Err() != nil {
		return nil, errors.Join(ctx.Err(), file.Close())
	}
	s.reportMisses(c, file.Misses)
	return file, nil
}

func (s *symbolFlags) reportMisses(c *console, misses []store.Miss) {
	for _, miss := range misses {
		if s.verbose || !errors.Is(miss.Cause, store.ErrAbsent) {
			s.warnOnce(c, fmt.Sprintf("looking for symbols: %s: %v", miss.Place, miss.Cause))
		}
	}
}

// A downloadBar shows the downloads that run at once as one bar.
type downloadBar struct {
	console *console

	mu     sync.Mutex
	bar    *progressbar.ProgressBar
	active int
	total  int64
}

func (d *downloadBar) start(name string, size int64) io.WriteCloser {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.active++
	if d.active == 1 {
		d.bar, d.total = d.console.progress(size, name, progressbar.OptionShowBytes(true)), size
		return d
	}
	d.total += size
	if size < 0 || d.total < size {
		d.total = -1
	}
	d.bar.ChangeMax64(d.total)
	d.bar.Describe("symbols")
	return d
}

// Write never fails, since a bar must not stop a download.
func (d *downloadBar) Write(data []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	_ = d.bar.Add(len(data))
	return len(data), nil
}

func (d *downloadBar) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.active--
	if d.active == 0 {
		return d.bar.Finish()
	}
	return nil
}
