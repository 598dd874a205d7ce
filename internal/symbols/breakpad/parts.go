package breakpad

import (
	"bytes"
	"fmt"
	"maps"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/unwind64/unwind64/internal/base/file"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// This file indexes a large text on several processors.

const (
	partSize = 4 << 20
	// maxReaders bounds how much of the text is resident.
	maxReaders = 8
)

// A part is some whole lines, whose meaning does not depend on those before them.
type part struct {
	from, to int
	index
	lines       int
	damage      error // the first
	damagedLine int   // counted from the part's start
}

// indexParts fails only if a mapped file shrinks meanwhile.
func indexParts(text *pagedText, size int) ([]part, error) {
	parts := divide(text, size)
	if len(parts) == 1 {
		parts[0].indexLines(text)
		return parts, nil
	}
	var group errgroup.Group
	group.SetLimit(min(runtime.GOMAXPROCS(0), maxReaders))
	for i := range parts {
		group.Go(func() error {
			return file.Guard(func() error {
				parts[i].indexLines(text.another())
				return nil
			})
		})
	}
	return parts, group.Wait()
}

// divide returns parts of about a size. One is larger where a function's records go on and on.
func divide(text *pagedText, size int) []part {
	var parts []part
	from := 0
	for near := size; near < len(text.data); near += size {
		if start, ok := freshStartAfter(text, near); ok && start > from {
			parts, from = append(parts, part{from: from, to: start}), start
		}
	}
	return append(parts, part{from: from, to: len(text.data)})
}

// freshStartAfter looks a little way past an offset for a sound record that belongs to no section before it.
// Such a record is read in the same way whatever precedes it.
func freshStartAfter(text *pagedText, offset int) (start int, ok bool) {
	const reach = 16 << 10
	block := text.block(offset)
	start = offset
	for line := range bytes.Lines(block[:min(len(block), reach)]) {
		r := record{rest: line}
		isWhole := start > offset && line[len(line)-1] == '\n'
		if keyword := r.word(); isWhole && !isDetail(keyword, r) {
			alone := part{from: start, to: start + len(line)}
			alone.indexLines(text)
			if alone.damage == nil {
				return start, true
			}
		}
		start += len(line)
	}
	return 0, false
}

// joinIndexes returns the index of the whole text, sorted for searching.
func joinIndexes(parts []part) index {
	x := index{
		files:     joinLists(parts, func(p *part) mentions { return p.files }),
		origins:   joinLists(parts, func(p *part) mentions { return p.origins }),
		labels:    joinLists(parts, func(p *part) mentions { return p.labels }),
		functions: joinLists(parts, func(p *part) []section { return p.functions }),
		cfi:       joinLists(parts, func(p *part) []section { return p.cfi }),
		entries:   joinLists(parts, func(p *part) []uint32 { return p.entries }),
		pdbNames:  map[string]string{},
	}
	for i := range parts {
		x.FromFrameSizes = x.FromFrameSizes || parts[i].FromFrameSizes
		x.parametersFromPDB = x.parametersFromPDB || parts[i].parametersFromPDB
		maps.Copy(x.pdbNames, parts[i].pdbNames)
	}
	x.files.sort()
	x.origins.sort()
	x.labels.sort()
	symbol.Sort(x.functions)
	symbol.Sort(x.cfi)
	slices.Sort(x.entries)
	return x
}

func joinLists[List ~[]T, T any](parts []part, listOf func(*part) List) List {
	lists := make([]List, len(parts))
	for i := range parts {
		lists[i] = listOf(&parts[i])
	}
	return slices.Concat(lists...)
}

func firstDamage(parts []part) error {
	linesBefore := 0
	for i := range parts {
		if p := &parts[i]; p.damage != nil {
			return fmt.Errorf("line %d %w", linesBefore+p.damagedLine, p.damage)
		}
		linesBefore += parts[i].lines
	}
	return nil
}
