package breakpad

import (
	"cmp"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// An index says where the records of a text lie.
type index struct {
	// FromFrameSizes marks CFI that was made from a PDB alone. It misses saved registers and early epilogs.
	FromFrameSizes bool

	files, origins mentions
	functions, cfi []section
	labels         mentions
	entries        []uint32 // where a STACK CFI INIT has the rule of a function's first instruction

	parametersFromPDB bool
	pdbNames          map[string]string // of pdbNameMark records, by their spelling in other records
}

// A section is a FUNC or STACK CFI INIT record with those that belong to it. It is parsed when needed.
type section struct {
	symbol.Range
	from, to int
}

// isDetail reports whether a record belongs to the section before it. A line record starts with its address.
func isDetail(keyword []byte, rest record) bool {
	switch string(keyword) {
	case "MODULE", "INFO", "FILE", "INLINE_ORIGIN", "FUNC", "PUBLIC":
		return false
	case "STACK":
		return rest.take("CFI") && !rest.take("INIT")
	}
	return true
}

// add notes a record, and returns the section that it starts, if any.
func (x *index) add(keyword string, r *record, offset int) *section {
	var list *[]section
	switch keyword {
	case "INFO":
		x.FromFrameSizes = x.FromFrameSizes || r.take(frameSizesMark)
		x.parametersFromPDB = x.parametersFromPDB || r.take(parametersMark)
		if r.take(pdbNameMark) {
			x.addPDBName(r.name())
		}
	case "FILE":
		x.files.note(r, offset)
	case "INLINE_ORIGIN":
		x.origins.note(r, offset)
	case "PUBLIC":
		r.take("m")
		if rva, _ := r.rva(), r.number(16); !r.bad {
			x.labels = push(x.labels, mention{rva, offset})
		}
	case "FUNC":
		r.take("m")
		list = &x.functions
	case "STACK":
		if r.take("CFI") && r.take("INIT") {
			list = &x.cfi
		} else {
			r.bad = !r.take("WIN")
		}
	}
	if list == nil {
		return nil
	}
	covered := r.span()
	if list == &x.functions {
		r.number(16) // the size of its parameters
	} else {
		r.bad = r.bad || !r.holdsFormulas()
	}
	if r.bad {
		return nil
	}
	if list == &x.cfi && r.isEntryRule() {
		x.entries = push(x.entries, covered.Begin)
	}
	*list = push(*list, section{Range: covered, from: offset})
	return &(*list)[len(*list)-1]
}

func (x *index) addPDBName(name string) {
	if x.pdbNames == nil {
		x.pdbNames = map[string]string{}
	}
	x.pdbNames[spell(name, "")] = name
}

// A mention is where the record of a number starts: of a FILE's or an INLINE_ORIGIN's own, or of a PUBLIC's address.
type mention struct {
	number uint32
	offset int
}

// mentions are searched once they are sorted. Those of one number stay in the file's order.
type mentions []mention

// note reads the number of a FILE or INLINE_ORIGIN record. One that is malformed must not stand for another.
func (m *mentions) note(r *record, offset int) {
	if number := r.number(10); !r.bad {
		*m = push(*m, mention{uint32(number), offset})
	}
}

func (m mentions) sort() {
	slices.SortFunc(m, func(a, b mention) int {
		return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.offset, b.offset))
	})
}

// of returns the mentions of exactly one number.
func (m mentions) of(number uint32) mentions {
	m = m.upTo(number)
	return m[sort.Search(len(m), func(i int) bool { return m[i].number == number }):]
}

// upTo returns the mentions of a number and of all lower ones.
func (m mentions) upTo(number uint32) mentions {
	return m[:sort.Search(len(m), func(i int) bool { return m[i].number > number })]
}

// push is append that doubles a full list. Growing by a quarter would leave four times its size behind as garbage.
func push[List ~[]T, T any](list List, item T) List {
	if len(list) == cap(list) {
		list = append(make(List, 0, 2*len(list)+1), list...)
	}
	return append(list, item)
}

// A nameReader reads the names of FILE or INLINE_ORIGIN records, each once.
type nameReader struct {
	text     *pagedText
	mentions mentions
	known    map[uint64]string
}

// name returns the name that the last record of a number gives it, or "".
func (n *nameReader) name(number uint64) string {
	name, ok := n.known[number]
	if ok {
		return name
	}
	if found := n.mentions.of(uint32(number)); len(found) > 0 {
		r := record{rest: n.text.lineAt(found[len(found)-1].offset)}
		_, _, name = r.word(), r.word(), r.name()
	}
	n.known[number] = name
	return name
}

// nameReaders belong to one call, so that no name stays in memory longer than the functions that use it.
type nameReaders struct{ files, origins nameReader }

func (f *File) newNameReaders() *nameReaders {
	return &nameReaders{
		files:   nameReader{f.text, f.files, map[uint64]string{}},
		origins: nameReader{f.text, f.origins, map[uint64]string{}},
	}
}
