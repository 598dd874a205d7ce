package crash

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/base/unpack"
	"github.com/unwind64/unwind64/internal/symbols/source"
	"github.com/unwind64/unwind64/internal/symbols/store"
	"github.com/unwind64/unwind64/minidump"
)

// Options adjust a Processor. The zero value looks only in a dump and its folder.
type Options struct {
	// SymbolPaths says where images, PDBs and Breakpad symbol files are: in folders,
	// symbol stores, on HTTP servers, or in lists with the syntax of _NT_SYMBOL_PATH.
	// A folder is searched in depth. A path to a file is matched by its id, whatever its name.
	SymbolPaths []string
	// SymbolCache is the folder for downloads. The default is in the user's cache folder.
	SymbolCache string
	// DownloadTimeout limits each download. The default is 1000 seconds.
	DownloadTimeout time.Duration
	// DownloadProgress is called as a download starts, with -1 for an unknown
	// size. The writer that it returns is given the bytes, and then closed.
	DownloadProgress func(name string, size int64) io.WriteCloser
	// ServerWaiting is called, on any goroutine, when a server has taken three seconds over one file.
	ServerWaiting func(server string)
	// ServerHeaders are sent to the server whose URL in SymbolPaths is their key, and to no other.
	ServerHeaders map[string]http.Header
	// MissLifetime is how long SymbolCache remembers that a server lacks a file. By default it does not.
	MissLifetime time.Duration
	// SourcePaths are folders of source files, from which each frame gets the lines around its own.
	// Nothing outside them is read.
	SourcePaths []string
	// MaxModules is how many modules are kept open between dumps. The default is 256.
	MaxModules int
	// MaxUnpackedSize is how many bytes a packed or streamed dump may take. The default is 8 GiB.
	MaxUnpackedSize int64

	Strict    bool // apply Windows' own rules alone
	Registers bool // keep the registers of every frame
	Handlers  bool // find the try scopes of every frame
	Locals    bool // read the arguments and locals of every frame, which may hold secrets
}

// A Processor makes reports. It is safe for concurrent use.
//
// Shortly before a context's deadline it stops waiting for servers, and makes a report with Retry set.
// If that cannot be done in time either, the error is the context's.
type Processor struct {
	options Options
	store   *store.Store
	cache   moduleCache
}

// NewProcessor returns a processor. It fails if a symbol path is malformed, or a source path is no folder.
func NewProcessor(options Options) (*Processor, error) {
	const defaultMaxModules = 256
	symbolStore, err := store.New(store.Config{
		Paths: options.SymbolPaths, Cache: options.SymbolCache,
		Timeout: options.DownloadTimeout, Progress: options.DownloadProgress,
		Waiting: options.ServerWaiting, Headers: options.ServerHeaders, MissLifetime: options.MissLifetime,
	})
	if err != nil {
		return nil, err
	}
	folders, err := source.Open(options.SourcePaths)
	if err != nil {
		return nil, err
	}
	defer folders.Close() //nolint:errcheck // opened only to fail early
	p := &Processor{options: options, store: symbolStore}
	p.cache.limit = cmp.Or(max(options.MaxModules, 0), defaultMaxModules)
	return p, nil
}

// Close closes the files that the processor keeps. Those still in use are closed when their dump is done.
func (p *Processor) Close() error { return p.cache.drain() }

// ProcessFile reports on the dump in the file or pipe at path, and also looks for modules in a file's folder.
// The dump may be packed, as for [Processor.Process]. Its errors name the path.
func (p *Processor) ProcessFile(ctx context.Context, path string) (*Report, error) {
	input, err := unpack.Open(ctx, path, p.options.MaxUnpackedSize)
	if err != nil {
		return nil, err
	}
	folder := filepath.Dir(path)
	if input.Streamed {
		folder = ""
	}
	report, err := p.processUnpacked(ctx, input, folder)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	report.Path = path
	return report, nil
}

// Process reports on the bytes of a dump. It may be in a gzip, ZIP or cabinet file, in Unreal's crash container,
// or in the multipart body of an upload, whose fields become annotations.
func (p *Processor) Process(ctx context.Context, dump []byte) (*Report, error) {
	input, err := unpack.Bytes(ctx, dump, p.options.MaxUnpackedSize)
	if err != nil {
		return nil, err
	}
	return p.processUnpacked(ctx, input, "")
}

// ProcessReader is Process for a stream, such as the body of a request. A large dump is kept in a temporary file.
// If it fails, one call of r.Read may still be under way.
func (p *Processor) ProcessReader(ctx context.Context, r io.Reader) (*Report, error) {
	input, err := unpack.Read(ctx, r, p.options.MaxUnpackedSize)
	if err != nil {
		return nil, err
	}
	return p.processUnpacked(ctx, input, "")
}

// processUnpacked reports on a dump and what came with it, and closes it.
func (p *Processor) processUnpacked(ctx context.Context, input *unpack.Dump, folder string) (*Report, error) {
	report, err := p.process(ctx, input.Data, folder)
	err = cmp.Or(err, input.Close())
	if err != nil {
		return nil, err
	}
	report.Warnings = append(input.Warnings, report.Warnings...)
	if report.Annotations == nil {
		report.Annotations = input.Fields
		return report, nil
	}
	for _, key := range slices.Sorted(maps.Keys(input.Fields)) {
		addField(report.Annotations, key, input.Fields[key])
	}
	return report, nil
}

// addField keeps both values where an upload's field and the dump's own annotation differ.
func addField(annotations map[string]string, key, value string) {
	for old, taken := annotations[key]; taken && old != value; old, taken = annotations[key] {
		key = "upload/" + key
	}
	annotations[key] = value
}

func (p *Processor) process(ctx context.Context, data []byte, folder string) (*Report, error) {
	var j *job
	err := file.Guard(func() error {
		dump, err := minidump.Parse(data)
		if err != nil {
			return err
		}
		j = newJob(ctx, p, dump, len(data), folder)
		return j.run()
	})
	if j != nil {
		j.release(errors.Is(err, file.ErrChanged))
	}
	err = cmp.Or(err, ctx.Err())
	if err != nil {
		return nil, err
	}
	return j.report, nil
}
