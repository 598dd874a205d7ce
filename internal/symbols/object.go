package symbols

import (
	"strings"
	"sync"

	"github.com/unwind64/unwind64/internal/symbols/dwarf"
	"github.com/unwind64/unwind64/internal/symbols/pdb"
	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/pecoff"
)

const codeViewSection = ".debug$S"

// AddObjectLines makes At and LineAt give the source lines of an object, from its CodeView or DWARF.
// It does nothing for an image. Call it before the names are shared.
func (n *Names) AddObjectLines() {
	if n.image != nil && n.image.Object {
		read := sync.OnceValue(func() []lineSource { return readObjectLines(n.image) })
		n.lines = append(n.lines, objectLines(read))
	}
}

// objectLines reads an object's lines when the first is asked for.
type objectLines func() []lineSource

func (sources objectLines) LineAt(rva uint32) symbol.Position { return firstLineAt(sources(), rva) }

func readObjectLines(object *pecoff.File) []lineSource {
	var codeView [][]byte
	dwarfSections := map[string][]byte{}
	for i := range object.Sections {
		s := &object.Sections[i]
		name, isDWARF := strings.CutPrefix(s.Name, ".debug_")
		switch {
		case s.Name == codeViewSection:
			codeView = append(codeView, object.DebugData(s))
		case isDWARF && dwarfSections[name] == nil: // later ones of a name hold only types
			dwarfSections[name] = object.DebugData(s)
		}
	}
	sources := []lineSource{pdb.ReadObjectLines(codeView)}
	if dwarfSections["info"] != nil {
		sources = append(sources, dwarf.OfObject(object, dwarfSections))
	}
	return sources
}
