package unwind_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
)

// A recording is a dump in $CORPUS/truth whose threads are samples of a running program.
type recording struct {
	threads []sample
	modules []minidump.Module
	images  map[string]*pecoff.File
}

type sample struct {
	stack   unwind.Region
	context unwind.Context
}

func recordings(tb testing.TB) []string {
	if os.Getenv("CORPUS") == "" {
		tb.Skip("set CORPUS to the folder of the reference corpus")
	}
	paths, _ := filepath.Glob(filepath.Join(os.Getenv("CORPUS"), "truth", "*.dmp"))
	return paths
}

func nameOf(path string) string { return strings.TrimSuffix(filepath.Base(path), ".dmp") }

func load(tb testing.TB, path string) *recording {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	dump, err := minidump.Parse(data)
	if err != nil {
		tb.Fatal(err)
	}
	r := &recording{modules: dump.Modules, images: map[string]*pecoff.File{}}
	for _, t := range dump.Threads {
		s := sample{stack: unwind.Region{Address: t.StackAddress, Data: t.Stack}}
		s.context.RIP, s.context.XMM = t.Context.RIP, t.Context.XMM
		copy(s.context.GPR[:], t.Context.GPR[:])
		r.threads = append(r.threads, s)
	}
	files, _ := filepath.Glob(filepath.Join(os.Getenv("CORPUS"), "images", "*"))
	for _, m := range r.modules {
		isImage := func(file string) bool { return strings.EqualFold(filepath.Base(file), m.Name()) }
		if i := slices.IndexFunc(files, isImage); i >= 0 {
			image, err := pecoff.Open(files[i])
			if err != nil {
				tb.Fatal(err)
			}
			tb.Cleanup(func() { _ = image.Close() })
			r.images[m.Path] = image
		}
	}
	return r
}

// newWalker returns a walker that knows nothing yet, and neither do its modules.
func (r *recording) newWalker() *unwind.Walker {
	var mappings unwind.Mappings
	for _, m := range r.modules {
		mapping := unwind.Mapping{Base: m.Base, Size: uint64(m.Size)}
		if image := r.images[m.Path]; image != nil {
			mapping.Module = unwind.NewModule(image)
		}
		mappings = append(mappings, mapping)
	}
	return unwind.NewWalker(unwind.NewMappings(mappings...), unwind.Options{})
}

// walkAll returns the number of callers found; top frames take no unwinding.
func (r *recording) walkAll(w *unwind.Walker) (callers int) {
	for i := range r.threads {
		t := &r.threads[i]
		w.Walk(&t.context, &t.stack, func(*unwind.Frame) bool {
			callers++
			return true
		})
	}
	return callers - len(r.threads)
}

// addressAll is walkAll for addresses alone.
func (r *recording) addressAll(w *unwind.Walker, buffer *[]unwind.Address) (callers int) {
	for i := range r.threads {
		*buffer, _ = w.Addresses((*buffer)[:0], &r.threads[i].context, &r.threads[i].stack)
		callers += len(*buffer) - 1
	}
	return callers
}

func BenchmarkCorpus(b *testing.B) {
	for _, path := range recordings(b) {
		b.Run(nameOf(path), func(b *testing.B) {
			r := load(b, path)
			w := r.newWalker()
			var buffer []unwind.Address
			measure(b, "addresses", func() int { return r.addressAll(w, &buffer) })
			measure(b, "registers", func() int { return r.walkAll(w) })
			measure(b, "cold", func() int { return r.addressAll(r.newWalker(), &buffer) })
		})
	}
}

func measure(b *testing.B, name string, pass func() (callers int)) {
	b.Run(name, func(b *testing.B) {
		b.ReportAllocs()
		pass()
		callers := 0
		for b.Loop() {
			callers += pass()
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(callers), "ns/frame")
	})
}

func TestCorpusWalksAgree(t *testing.T) {
	for _, path := range recordings(t) {
		t.Run(nameOf(path), func(t *testing.T) {
			r := load(t, path)
			w := r.newWalker()
			for i := range r.threads {
				walkAllWays(t, w, &r.threads[i].context, &r.threads[i].stack)
			}
		})
	}
}
