package dwarf

import (
	"cmp"
	"debug/dwarf"
	"errors"
	"fmt"
	"slices"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
	"github.com/unwind64/unwind64/internal/symbols/variable"
)

const (
	maxNesting   = 256     // of blocks and inlined calls
	maxVariables = 1 << 12 // at one instruction

	tagParameterPack = 0x4108 // GCC's, around the parameters of a variadic template
)

// A scope is a function, an inlined call or a block, that holds the instruction.
type scope struct {
	entry     *dwarf.Entry
	variables []*dwarf.Entry
}

// A search finds the variables at one instruction.
type search struct {
	*unit
	at     variable.Point
	frames [][]scope // the function and then each inlined call, each with its scopes from the outermost in
	room   int       // for more variables

	frameBase    []operation
	outsideFrame string // the reason, in a prolog or an epilog
	beforeBody   bool
	optimized    bool // a variable in scope has a location list
	firstErr     error
}

// VariablesAt implements variable.Source.
func (d *Data) VariablesAt(at variable.Point) (lists [][]variable.Variable, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	u, unitErr := d.unitAt(at.RVA)
	if u == nil {
		return nil, unitErr
	}
	p, ok := symbol.Find(u.pieces, at.RVA)
	if !ok {
		return nil, unitErr
	}
	f, _ := u.function(p) // the search reads the same entries, and reports their faults
	positions := f.Frames(at.RVA)
	err = u.contain(func() error {
		if err := u.readEntry(p.subprogram); err != nil {
			return err
		}
		s := &search{unit: u, at: at, room: maxVariables, frames: make([][]scope, 1)}
		s.outsideFrame, s.beforeBody = u.outsideFrame(at), u.beforeBody(p, at.RVA)
		s.readFrameBase(p.entry)
		s.enter(p.entry, 0)
		if len(s.frames) != len(positions) {
			return cmp.Or(s.firstErr, fmt.Errorf("the inlined calls at %#x do not nest", at.RVA))
		}
		slices.Reverse(s.frames)
		for i, scopes := range s.frames {
			lists = append(lists, s.variablesOf(scopes, positions[i].Position))
		}
		if s.optimized && !at.InCall {
			withholdStatics(lists)
		}
		return s.firstErr
	})
	return lists, errors.Join(unitErr, err)
}

func (s *search) note(e *dwarf.Entry, err error) {
	if err != nil && s.firstErr == nil {
		s.firstErr = fmt.Errorf("the entry at %#x: %w", e.Offset, err)
	}
}

func (s *search) covers(e *dwarf.Entry) bool {
	return slices.ContainsFunc(s.codeOf(e), func(r symbol.Range) bool { return r.Contains(s.at.RVA) })
}

// enter adds a scope to the innermost frame, and goes on to the one within it that holds the instruction.
func (s *search) enter(e *dwarf.Entry, depth int) {
	if depth == maxNesting {
		s.note(e, fmt.Errorf("scopes nest over %d deep", maxNesting))
		return
	}
	var inner *dwarf.Entry
	variables := s.variablesIn(e, func(child *dwarf.Entry) bool {
		isScope := isBlock(child.Tag) || child.Tag == dwarf.TagInlinedSubroutine
		if isScope && inner == nil && s.covers(child) {
			inner = child
		}
		// A block whose ranges miss the instruction may still have a scope in it that holds it.
		return isBlock(child.Tag) && inner == nil
	})
	last := len(s.frames) - 1
	s.frames[last] = append(s.frames[last], scope{e, variables})
	if inner == nil {
		return
	}
	if inner.Tag == dwarf.TagInlinedSubroutine {
		s.frames = append(s.frames, nil)
	}
	s.enter(inner, depth+1)
}

// variablesIn returns a scope's own variables. Other entries go to other, which says whether it wants their children.
func (s *search) variablesIn(parent *dwarf.Entry, other func(*dwarf.Entry) bool) (variables []*dwarf.Entry) {
	children, err := s.children(parent)
	s.note(parent, err)
	add := func(e *dwarf.Entry, _ int) bool {
		switch {
		case e.Tag != dwarf.TagVariable && e.Tag != dwarf.TagFormalParameter:
		case s.room == 0:
			s.note(parent, fmt.Errorf("over %d variables are in scope", maxVariables))
		default:
			s.room--
			variables = append(variables, e)
		}
		return false
	}
	for _, child := range children {
		add(child, 0)
		if child.Tag == tagParameterPack {
			s.note(child, s.visit(child, add))
		} else if other != nil && other(child) {
			s.note(child, s.visit(child, func(e *dwarf.Entry, _ int) bool { return other(e) }))
		}
	}
	return variables
}

// variablesOf returns the variables of a function or an inlined call, which has got to a position.
func (s *search) variablesOf(scopes []scope, position symbol.Position) []variable.Variable {
	var parameters, locals []variable.Variable
	for _, l := range s.declared(scopes) {
		v := variable.Variable{Name: l.name(), Parameter: l[0].Tag == dwarf.TagFormalParameter}
		madeUp := l.val(dwarf.AttrArtificial) == true && v.Name != "this"
		if v.Name == "" || madeUp || l[0].Val(dwarf.AttrDeclaration) == true {
			continue
		}
		v.Type = s.typeAt(l.val(dwarf.AttrType))
		s.locate(&v, l, s.progress(l, position))
		if v.Parameter {
			parameters = append(parameters, v)
			continue
		}
		// Of two locals with one name, the inner one hides the other.
		hidden := slices.IndexFunc(locals, func(outer variable.Variable) bool { return outer.Name == v.Name })
		if hidden < 0 {
			locals = append(locals, v)
		} else {
			locals[hidden] = v
		}
	}
	return append(parameters, locals...)
}

// declared returns the variables of some scopes, from the outermost in. The copy of a scope that was
// inlined or cloned leaves out its static variables and those that are gone, so they come from the original.
func (s *search) declared(scopes []scope) []lineage {
	own := make([][]lineage, len(scopes))
	copied := map[dwarf.Offset]bool{}
	for i, sc := range scopes {
		for _, e := range sc.variables {
			l := s.declarations(e)
			own[i] = append(own[i], l)
			copied[l.first().Offset] = true
		}
	}
	var all []lineage
	for i, sc := range scopes {
		if origin := s.entryAt(sc.entry.Val(dwarf.AttrAbstractOrigin)); origin != nil {
			for _, e := range s.variablesIn(origin, nil) {
				l := s.declarations(e)
				if !copied[l.first().Offset] {
					copied[l.first().Offset] = true
					own[i] = append(own[i], append(lineage{{Tag: e.Tag, Offset: e.Offset}}, l...))
				}
			}
			// GCC lists the parameters of a copy in any order.
			slices.SortStableFunc(own[i], func(a, b lineage) int { return cmp.Compare(a.first().Offset, b.first().Offset) })
		}
		all = append(all, own[i]...)
	}
	return all
}

// A progress is where the code is, compared with the line that declares a variable.
type progress int

const (
	pastDeclaration progress = iota // or it is not known
	atDeclaration
	beforeDeclaration
)

func (s *search) progress(l lineage, position symbol.Position) progress {
	line, _ := l.val(dwarf.AttrDeclLine).(int64)
	// The number of a file means nothing outside its unit, which link-time optimization refers across.
	file, ok := l.val(dwarf.AttrDeclFile).(int64)
	sameUnit := s.headerOf(l.first().Offset) == s.header
	known := ok && sameUnit && s.lines.hasFile(uint64(file))
	switch {
	case l[0].Tag == dwarf.TagFormalParameter, position.Line == 0, line < int64(position.Line):
		return pastDeclaration
	case known && s.lines.files[file].Name != position.File:
		return pastDeclaration
	case line == int64(position.Line):
		return atDeclaration
	}
	return beforeDeclaration
}
