package crash

import (
	"cmp"
	"maps"
	"slices"

	"github.com/unwind64/unwind64/internal/show"
	"github.com/unwind64/unwind64/internal/symbols/source"
)

const (
	linesAround    = 2    // on each side of a frame's line
	maxSourceFiles = 1024 // that are sought for one dump
)

// A sourceName is a file as one module's symbols name it.
type sourceName struct {
	module *Module
	path   string
}

// A sourceUse is a frame, or a call inlined in it, that is at a line of a file.
type sourceUse struct {
	frame *Frame
	line  uint32
	lines *[]SourceLine // where its text goes
}

// addSource works file by file, so that each is read once and only one is held.
func (j *job) addSource() error {
	if len(j.options.SourcePaths) == 0 {
		return nil
	}
	folders, err := source.Open(j.options.SourcePaths)
	if err != nil {
		return err
	}
	names, uses := j.sourceUses()
	if len(names) > maxSourceFiles {
		j.warnf("only %d of the %d source files are sought", maxSourceFiles, len(names))
		names = names[:maxSourceFiles]
	}
	foundAny := false
	for _, name := range names {
		if j.ctx.Err() != nil {
			break
		}
		file, err := folders.Find(name.path)
		foundAny = foundAny || file != nil || err != nil
		if err != nil {
			j.warnf("%v", err)
		} else if file != nil {
			j.quote(file, name.path, uses[name])
		}
	}
	if !foundAny && len(names) > 0 {
		j.warnf("the source path has none of the frames' files, such as %s", names[0].path)
	}
	return folders.Close()
}

// sourceUses returns the files that frames are in, those of the crashed thread first.
func (j *job) sourceUses() (names []sourceName, uses map[sourceName][]sourceUse) {
	uses = map[sourceName][]sourceUse{}
	add := func(f *Frame, at *Location, lines *[]SourceLine) {
		if at.File == "" || at.Line == 0 {
			return
		}
		name := sourceName{f.Module, at.File}
		if uses[name] == nil {
			names = append(names, name)
		}
		uses[name] = append(uses[name], sourceUse{f, at.Line, lines})
	}
	threads := j.report.Threads
	if c := j.report.Crash; c != nil {
		threads = slices.Concat(threads[c.Thread:], threads[:c.Thread])
	}
	for _, t := range threads {
		for i := range t.Frames {
			f := &t.Frames[i]
			if f.Symbol == nil {
				continue
			}
			f.InlineSource = make([][]SourceLine, len(f.Symbol.Inlines))
			for n := range f.Symbol.Inlines {
				add(f, &f.Symbol.Inlines[n], &f.InlineSource[n])
			}
			add(f, &f.Symbol.Location, &f.Source)
		}
	}
	return names, uses
}

func (j *job) quote(file *source.File, recorded string, uses []sourceUse) {
	excerpts := map[uint32][]SourceLine{}
	for _, use := range uses {
		excerpts[use.line] = nil
	}
	wanted, last := slices.Sorted(maps.Keys(excerpts)), uint32(0)
	for number, text := range file.Lines() {
		last = number
		first, _ := slices.BinarySearch(wanted, max(number, linesAround)-linesAround)
		for _, line := range wanted[first:] {
			if line > number+linesAround {
				break
			}
			excerpts[line] = append(excerpts[line], SourceLine{number, source.Readable(text), number == line})
		}
	}
	differs := j.differsFromBuild(file, recorded, uses[0].frame)
	if differs {
		j.warnf("%s: its checksum is not that of the file that %s was built from", file.Path, uses[0].frame.Module.Name)
	}
	if furthest := wanted[len(wanted)-1]; furthest > last {
		differs = true
		j.warnf("%s: has %s, and a frame is at line %d", file.Path, show.Count(int(last), "line"), furthest)
	}
	for _, use := range uses {
		if use.line <= last {
			*use.lines = excerpts[use.line]
			use.frame.SourceDiffers = use.frame.SourceDiffers || differs
		}
	}
}

func (j *job) differsFromBuild(file *source.File, recorded string, f *Frame) bool {
	m := cmp.Or(j.moduleAt(f.Instruction()), j.unloadedCodeAt(f.Instruction()))
	if m == nil || m.naming == nil || m.naming.debug.Frames() == nil {
		return false
	}
	hash, sum := m.naming.debug.Frames().SourceChecksum(uint32(f.Instruction()-m.Base), recorded)
	return sum != nil && !file.Matches(hash, sum)
}
