package handler

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/unwind64/unwind64/internal/base/cursor"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/pecoff"
)

// Kind is a known handler, by its linker name.
type Kind string

// The kinds. Later releases may add more.
const (
	Unknown Kind = "unknown"

	CSpecific         Kind = "__C_specific_handler"
	CSpecificNoexcept Kind = "__C_specific_handler_noexcept"
	CxxFrame          Kind = "__CxxFrameHandler"
	CxxFrame3         Kind = "__CxxFrameHandler3"
	CxxFrame4         Kind = "__CxxFrameHandler4"
	GSCheck           Kind = "__GSHandlerCheck"
	GSCheckSEH        Kind = "__GSHandlerCheck_SEH"
	GSCheckEH         Kind = "__GSHandlerCheck_EH"
	GSCheckEH4        Kind = "__GSHandlerCheck_EH4"
	GXXPersonality    Kind = "__gxx_personality_seh0"
	// OtherPersonality is any other handler that takes an LSDA: GCC's for C or Ada,
	// Rust's, or one without a name whose data does not show it to be for C++.
	OtherPersonality Kind = "gcc_personality"
)

type format struct {
	read   func(*reader, *cursor.Cursor)
	cookie bool
}

var formats = map[Kind]format{
	CSpecific:         {read: (*reader).readScopeTable},
	CSpecificNoexcept: {read: (*reader).readScopeTable},
	CxxFrame:          {read: (*reader).readFuncInfo3},
	CxxFrame3:         {read: (*reader).readFuncInfo3},
	CxxFrame4:         {read: (*reader).readFuncInfo4},
	GSCheck:           {cookie: true},
	GSCheckSEH:        {read: (*reader).readScopeTable, cookie: true},
	GSCheckEH:         {read: (*reader).readFuncInfo3, cookie: true},
	GSCheckEH4:        {read: (*reader).readFuncInfo4, cookie: true},
	GXXPersonality:    {read: (*reader).readLSDA},
	OtherPersonality:  {read: (*reader).readLSDA},
}

var otherPersonalities = []string{
	"__gcc_personality_seh0", "__gnat_personality_seh0", "__gnu_objc_personality_seh0", "rust_eh_personality",
}

// Evidence is how a handler was identified.
type Evidence string

// The kinds of evidence.
const (
	ByName  Evidence = "name"
	ByShape Evidence = "shape" // of its data and code, which is an inference
)

// An Identity is what is known of a handler.
type Identity struct {
	Kind     Kind
	Evidence Evidence // empty if the kind is Unknown
	Name     string   // the linker's name, if there is one
}

// ControlPC returns the address that the handler looks up in its scopes for a return address.
func (i Identity) ControlPC(returnAddress uint32) uint32 {
	if i.Kind == GXXPersonality || i.Kind == OtherPersonality {
		return returnAddress - 1
	}
	return returnAddress
}

// Identify returns the identity of the handler at an RVA.
func (d *Decoder) Identify(rva uint32) Identity { return d.identify(rva).Identity }

type identification struct {
	Identity
	gaveUp bool // the kind is Unknown because of maxTried
}

func (d *Decoder) identify(rva uint32) identification {
	if known, ok := d.identities.Load(rva); ok {
		return known.(identification)
	}
	body, name := d.followThunks(rva)
	found := identification{Identity: Identity{Kind(name), ByName, name}}
	if slices.Contains(otherPersonalities, name) {
		found.Kind = OtherPersonality
	} else if _, known := formats[found.Kind]; !known {
		found.Kind, found.Evidence = d.infer(body, d.uses()[rva]), ByShape
		found.gaveUp = d.tried.Load() > maxTried
		if found.Kind == Unknown || found.gaveUp {
			found.Kind, found.Evidence = Unknown, ""
		}
	}
	d.identities.Store(rva, found)
	return found
}

func (d *Decoder) nameOf(rva uint32) string {
	if d.name != nil {
		if name := d.name(rva); name != "" {
			return name
		}
	}
	for _, list := range []func() ([]pecoff.Symbol, error){d.file.Imports, d.file.Symbols, d.file.Exports} {
		symbols, _ := list() // what could be read serves
		if i, ok := slices.BinarySearchFunc(symbols, rva, compareRVA); ok {
			return symbols[i].Name
		}
	}
	return ""
}

// followThunks returns the code that a handler's address leads to, and the best name on the way.
func (d *Decoder) followThunks(rva uint32) (body uint32, name string) {
	const maxThunks = 4
	for range maxThunks {
		name = cmp.Or(d.nameOf(rva), name)
		var inst x86.Inst
		inst.Decode(d.file.Bytes(rva))
		switch {
		case formats[Kind(name)].read != nil:
			return rva, name
		case inst.Op == x86.JumpVia && inst.Mem.Base == x86.RIP:
			return rva, cmp.Or(d.nameOf(rva+uint32(inst.Len)+uint32(inst.Mem.Disp)), name)
		case inst.Op != x86.Jump:
			return rva, name
		}
		rva = inst.Target(rva)
	}
	return rva, name
}

// infer tells a handler by its code and by the data of the functions that use it.
func (d *Decoder) infer(body uint32, uses []use) Kind {
	const maxSearched = 256
	code := d.code(body)
	calls := callsIn(code, body)
	if len(calls) > 0 && isCookieCheck(d.code(calls[0])) {
		if !hasImmediate(code, unwindingMask) { // a wrapper needs it to choose whether to go on
			return d.firstFit(uses, GSCheck)
		}
		return d.firstFit(uses, GSCheckEH, GSCheckSEH, GSCheckEH4)
	}
	switch kind := d.firstFit(uses, CxxFrame3, CSpecific, OtherPersonality, CxxFrame4); {
	case kind == OtherPersonality && slices.ContainsFunc(uses[:min(len(uses), maxSearched)], d.showsCxx):
		return GXXPersonality
	case kind != CSpecific:
		return kind
	case len(calls) > 0 && d.isScopeHandler(calls[0]): // and then ends the process if a C++ exception got through
		return CSpecificNoexcept
	case d.isScopeHandler(body):
		return CSpecific
	}
	return Unknown
}

// code returns the start of the function at an RVA, with the fragments that follow it directly.
func (d *Decoder) code(rva uint32) []byte {
	const maxSize = 1024
	entry, ok := d.table.Lookup(rva)
	code := d.file.Bytes(rva)
	if !ok {
		return nil
	}
	end := entry.End
	for next, ok := d.table.Lookup(end); ok && end-rva < maxSize; next, ok = d.table.Lookup(end) {
		if primary, err := table.Primary(d.table, next); err != nil || primary != entry {
			break
		}
		end = next.End
	}
	return code[:min(len(code), int(end-rva), maxSize)]
}

func callsIn(code []byte, rva uint32) []uint32 {
	var calls []uint32
	var inst x86.Inst
	for inst.Decode(code); inst.Op != x86.Invalid; inst.Decode(code) {
		if inst.IsCall() {
			calls = append(calls, inst.Target(rva))
		}
		code, rva = code[inst.Len:], rva+uint32(inst.Len)
	}
	return calls
}

// hasImmediate reports whether an instruction of code tests or masks with a constant.
func hasImmediate(code []byte, constant int64) bool {
	var inst x86.Inst
	for inst.Decode(code); inst.Op != x86.Invalid; inst.Decode(code) {
		if (inst.Op == x86.Other || inst.Op == x86.AndImm) && inst.Imm == constant {
			return true
		}
		code = code[inst.Len:]
	}
	return false
}

// isCookieCheck recognises __GSHandlerCheckCommon, which first tests the GS word for 4, and masks it with -8.
func isCookieCheck(code []byte) bool {
	const opening = 48
	return hasImmediate(code[:min(len(code), opening)], 4) && hasImmediate(code, -8)
}

// unwindingMask has the exception flags by which a handler tells the two passes apart.
const unwindingMask = 0x66

// isScopeHandler recognises __C_specific_handler.
func (d *Decoder) isScopeHandler(rva uint32) bool {
	body, name := d.followThunks(rva)
	return name == string(CSpecific) || hasImmediate(d.code(body), unwindingMask)
}

// firstFit returns the first kind as which the data of all of a sample of uses decodes.
func (d *Decoder) firstFit(uses []use, kinds ...Kind) Kind {
	const sampleSize = 32
	for _, kind := range kinds {
		fits := len(uses) > 0
		for i := 0; fits && i < len(uses); i += 1 + len(uses)/sampleSize {
			fits = d.fits(kind, uses[i])
		}
		if fits {
			return kind
		}
	}
	return Unknown
}

// fits asks more of data than decoding it for a known handler does.
func (d *Decoder) fits(kind Kind, u use) bool {
	start := d.file.Bytes(u.data)
	switch c := cursor.New(start); kind {
	case OtherPersonality:
		if !bytes.HasPrefix(start, []byte{encodingOmitted}) {
			return false
		}
	case CSpecific, GSCheckSEH:
		if c.U32() == 0 {
			return false
		}
	case CxxFrame4, GSCheckEH4:
		if d.file.Executable(c.U32()) && !d.file.Executable(u.data) {
			return false
		}
	}
	return d.try(kind, u) != nil
}

// showsCxx reports whether an LSDA has what only C++ puts there: a type to catch, or no call site at all.
func (d *Decoder) showsCxx(u use) bool {
	data := d.try(OtherPersonality, u)
	return data != nil && (data.Noexcept || slices.ContainsFunc(data.Scopes, func(s Scope) bool {
		return slices.ContainsFunc(s.Actions, func(a Action) bool { return a.Kind == Catch && a.Type != "..." })
	}))
}

func compareRVA(s pecoff.Symbol, rva uint32) int { return cmp.Compare(s.RVA, rva) }
