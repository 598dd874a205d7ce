package crash

import (
	"cmp"
	"slices"
)

// This file gives the frames of a report their modules and names.

// A placedFrame repeats all that a frame's names depend on. Frames are large and lie far apart, and many get no name.
type placedFrame struct {
	*Frame
	place place
}

// A place is the RVA of a frame's instruction, with a bit above it for a caller. A map is quickest with one number.
type place uint64

func placeInModule(f *Frame) place {
	rva := place(uint32(f.Instruction() - f.Module.Base))
	if f.IsReturn {
		return 1<<32 | rva
	}
	return rva
}

func (p place) rva() uint32 { return uint32(p) }

// A moduleFrames is the frames that lie in one module.
type moduleFrames struct {
	module *loadedModule
	frames []placedFrame
}

// nameFrames works module by module, so that their symbols are fetched and read side by side.
func (j *job) nameFrames() error {
	batches, err := inBatches(j, j.placeFrames)
	if err != nil {
		return err
	}
	groups := joinByModule(slices.Concat(batches...))
	if j.parallelism() > 1 {
		// With the most work first, the processors end together.
		slices.SortStableFunc(groups, func(a, b *moduleFrames) int { return len(b.frames) - len(a.frames) })
	}
	return j.share(len(groups), j.parallelism(), func(next func() (int, bool)) {
		for i, ok := next(); ok; i, ok = next() {
			j.nameModule(groups[i].module, groups[i].frames)
		}
	})
}

// joinByModule returns one group for each module, and keeps the order.
func joinByModule(groups []*moduleFrames) (joined []*moduleFrames) {
	firstOf := map[*loadedModule]*moduleFrames{}
	for _, group := range groups {
		if first := firstOf[group.module]; first != nil {
			first.frames = append(first.frames, group.frames...)
		} else {
			joined, firstOf[group.module] = append(joined, group), group
		}
	}
	return joined
}

// placeFrames sets the module of each frame of some threads, and returns those that have one.
func (j *job) placeFrames(threads []Thread) (groups []*moduleFrames) {
	groupOf := map[*loadedModule]*moduleFrames{}
	var group *moduleFrames // of the last frame, and most often of the next
	for _, t := range threads {
		for i := range t.Frames {
			f := &t.Frames[i]
			m := j.moduleAt(f.Instruction())
			if m == nil {
				m, f.Unloaded = j.unloadedCodeAt(f.Instruction()), j.unloadedAt(f.Instruction())
			}
			if m == nil {
				continue
			}
			if group == nil || group.module != m {
				group = groupOf[m]
			}
			if group == nil {
				group = &moduleFrames{module: m}
				groups, groupOf[m] = append(groups, group), group
			}
			f.Module = m.Module
			group.frames = append(group.frames, placedFrame{f, placeInModule(f)})
		}
	}
	return groups
}

func (j *job) nameModule(m *loadedModule, frames []placedFrame) {
	j.reach(m)
	m.name(j.searchCtx, &j.ownFiles)
	if m.naming == nil {
		return
	}
	if err := m.naming.debug.Shortfall(); err != nil {
		j.warnf("%v", err)
	}
	if err := m.naming.debug.Damage(); err != nil {
		m.Damaged = true
		j.warnf("%s: %v", m.Symbols.Path, err)
	}
	// Threads share their callers, and a recursion has few places in many frames.
	named := map[place]*Frame{} // nil where there is nothing to copy
	for _, f := range frames {
		switch first, seen := named[f.place]; {
		case !seen:
			named[f.place] = j.nameFrame(m, f)
		case first != nil:
			f.Symbol, f.Scopes = first.Symbol, first.Scopes
		}
	}
}

// nameFrame returns the frame if it has got a symbol or scopes, and else nil.
func (j *job) nameFrame(m *loadedModule, f placedFrame) *Frame {
	var err, scopesErr error
	f.Symbol, err = m.naming.symbolAt(f.place.rva())
	if j.options.Handlers && m.image != nil {
		f.Scopes, scopesErr = m.scopesOf(f.Frame)
	}
	m.Damaged = m.Damaged || err != nil
	if err := cmp.Or(err, scopesErr); err != nil {
		j.warnf("%s: %v", m.Name, err)
	}
	if f.Symbol == nil && f.Scopes == nil {
		return nil
	}
	return f.Frame
}
