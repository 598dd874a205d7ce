package crash

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/unwind64/unwind64/internal/symbols"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

// This file is the address space of a dump: its modules, loaded as walks reach them, and its generated code.

// maxReached limits the modules of one dump that files are looked for.
const maxReached = 2048

// A loadedModule is a module of one dump.
type loadedModule struct {
	*Module
	id         symbols.Module
	isUnloaded bool
	is32Bit    bool

	once   sync.Once
	entry  *cacheEntry // nil until it is reached
	code   *code       // likewise
	image  *pecoff.File
	rules  *unwind.Module
	naming *naming

	whereStopped func() (code, estimates *unwind.Module) // nil if there is an image or exact CFI
}

func describe(m *minidump.Module) (Module, symbols.Module) {
	id := symbols.Module{Name: m.Name(), TimeStamp: m.TimeStamp, Size: m.Size, Checksum: m.Checksum}
	id.PDB = symbol.FromCodeView(m.CodeView)
	return Module{
		Name: id.Name, Base: m.Base, Size: m.Size, Version: m.Version,
		CodeID: id.CodeID(), DebugFile: id.PDB.Name, DebugID: id.PDB.ID,
		Image: Search{Status: NotNeeded}, Symbols: Search{Status: NotNeeded},
		ofWindows: inWindowsFolder(m.Path),
	}, id
}

func (j *job) mapModules() {
	r := j.report
	r.Modules, j.modules = make([]Module, len(j.dump.Modules)), make([]*loadedModule, len(j.dump.Modules))
	for i := range j.dump.Modules {
		j.modules[i] = &loadedModule{Module: &r.Modules[i]}
		r.Modules[i], j.modules[i].id = describe(&j.dump.Modules[i])
		j.modules[i].is32Bit = j.dump.Process.WOW64 && !isWOW64Host(&j.dump.Modules[i])
	}
	slices.SortStableFunc(j.modules, func(a, b *loadedModule) int { return cmp.Compare(a.Base, b.Base) })
	for i := range j.dump.FunctionTables {
		t := &j.dump.FunctionTables[i]
		if len(t.Functions) > 0 && t.Begin <= t.End && t.End-t.Base <= math.MaxUint32 {
			module := sync.OnceValue(func() *unwind.Module { return unwind.NewModule(tableImage{t, j.dump}) })
			j.generated = append(j.generated, generatedCode{t, module})
		}
	}
	slices.SortStableFunc(j.generated, func(a, b generatedCode) int { return cmp.Compare(a.Begin, b.Begin) })
}

type generatedCode struct {
	*minidump.FunctionTable
	module func() *unwind.Module
}

// tableImage is a dynamic function table, whose records and code are in the dump's memory if anywhere.
type tableImage struct {
	table *minidump.FunctionTable
	dump  *minidump.Dump
}

func (t tableImage) Functions() []xdata.Function { return t.table.Functions }
func (t tableImage) Bytes(rva uint32) []byte     { return t.dump.Bytes(t.table.Base + uint64(rva)) }

func (j *job) moduleAt(address uint64) *loadedModule {
	i := sort.Search(len(j.modules), func(i int) bool { return j.modules[i].Base > address })
	if i == 0 || address-j.modules[i-1].Base >= uint64(j.modules[i-1].Size) {
		return nil
	}
	return j.modules[i-1]
}

// generatedAt returns the dynamic table for an address, or nil.
func (j *job) generatedAt(address uint64) *generatedCode {
	i := sort.Search(len(j.generated), func(i int) bool { return j.generated[i].Begin > address })
	if i == 0 || address > j.generated[i-1].End { // a return address may be the very end
		return nil
	}
	return &j.generated[i-1]
}

// Find implements unwind.Modules.
func (j *job) Find(address uint64) (unwind.Mapping, bool) {
	if m := j.moduleAt(address); m != nil {
		j.reach(m)
		return unwind.Mapping{Base: m.Base, Size: uint64(m.Size), Module: j.rulesAt(m, address)}, true
	}
	if m := j.unloadedCodeAt(address); m != nil {
		return unwind.Mapping{Base: m.Base, Size: uint64(m.Size), Module: m.rules}, true
	}
	g := j.generatedAt(address)
	if g == nil {
		return j.loose.find(address)
	}
	return unwind.Mapping{Base: g.Base, Size: g.End - g.Base + 1, Module: g.module()}, true
}

// reach loads what it takes to unwind a module.
func (j *job) reach(m *loadedModule) {
	m.once.Do(func() {
		m.Image.Status = Missing
		if j.reached.Add(1) > maxReached {
			j.warnf("files are looked for only for %d modules, which is the limit; the others count as missing", maxReached)
			return
		}
		search, inDump := symbols.Search{Store: j.store}, j.imageInDump(m)
		if m.id.PDB.ID == "" && inDump != nil {
			m.id = symbols.ModuleOf(m.id.Name, inDump)
		}
		if slices.ContainsFunc(m.id.FileNames(), j.folderHolds()) {
			search.Folder = j.folder
		}
		if m.is32Bit {
			j.reach32Bit(m, search)
			return
		}
		j.findCode(m, search)
		m.image, m.rules, m.Image = m.code.image, m.code.module, m.code.found.clone()
		m.DebugFile, m.DebugID = m.code.id.PDB.Name, m.code.id.PDB.ID
		folderSkipped := search.Folder == "" && j.folder != "" // since it holds none of the module's files
		if folderSkipped && m.Image.Status != Found && !slices.Contains(m.Image.Misses, Miss{Place: j.folder}) {
			m.Image.Misses = append(m.Image.Misses, Miss{Place: j.folder})
		}
		// Memory has the code as it ran, after any unpacking or patching.
		if inDump != nil && (m.image == nil || len(j.dump.Bytes(m.Base)) >= int(m.Size)) {
			m.rules = unwind.NewModule(inDump)
			if m.image == nil {
				m.image, m.Image = inDump, Search{Status: InDump}
			}
		}
		if m.image == nil && m.code.standIn != nil && !m.isUnloaded {
			j.useMemory(m)
		}
	})
}

// findCode shares one search among all dumps of a build. A dump whose memory disputes the outcome gets its own.
func (j *job) findCode(m *loadedModule, search symbols.Search) {
	m.entry = j.cache.acquire(search, m.id, "")
	m.code = m.entry.loadCode(j.searchCtx, &j.ownFiles, symbols.Loaded{})
	loaded := symbols.Loaded{Base: m.Base, Ranges: j.dump.Ranges(m.Base, m.Base+uint64(m.Size))}
	if m.isUnloaded || m.code.suits(m.id, loaded) { // the memory of an unloaded module is another's
		return
	}
	shared := m.entry
	m.entry = j.cache.acquire(search, m.id, loaded.Digest())
	j.cache.release(shared, false)
	m.code = m.entry.loadCode(j.searchCtx, &j.ownFiles, loaded)
}

// imageInDump returns the image in the dump's memory, if its headers and function table are there.
func (j *job) imageInDump(m *loadedModule) *pecoff.File {
	if j.dump.Bytes(m.Base) == nil {
		return nil
	}
	if j.tableBytes.Load() < 0 {
		j.warnf("the tables of the images in the dump are over the limit, which is its own size; some are not read")
		return nil
	}
	image, err := pecoff.ParseMapped(func(rva uint32) []byte { return j.dump.Bytes(m.Base + uint64(rva)) })
	if err != nil {
		return nil
	}
	j.tableBytes.Add(-int64(xdata.FunctionSize * (len(image.Functions()) + len(image.Sections))))
	cut := slices.ContainsFunc(image.Warnings, func(err error) bool { return errors.Is(err, pecoff.ErrCutShort) })
	if cut || image.TimeStamp != m.id.TimeStamp || image.Size() != m.Size {
		return nil
	}
	return image
}

// name loads what it takes to name the frames of a module that has been reached.
func (m *loadedModule) name(ctx context.Context, own *openFiles) {
	if m.entry == nil {
		return
	}
	m.naming = m.entry.loadNames(ctx, own, m.code)
	m.Symbols = m.naming.found.clone()
	if m.image != m.code.image {
		m.naming = newNaming(m.image, m.naming.debug, m.naming.found)
	}
}
