package dwarf

import (
	"debug/dwarf"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// readInlines returns the calls that are inlined in a function, as far as it can read them.
func (u *unit) readInlines(function *dwarf.Entry) (inlines []symbol.Inline, err error) {
	calls, ok := u.skim(function.Offset, dwarf.TagInlinedSubroutine, mayHoldCalls)
	if !ok {
		return u.visitInlines(function)
	}
	for _, call := range calls {
		e, err := u.readEntryAt(call.offset)
		if err != nil {
			return inlines, err
		}
		inlines = append(inlines, u.inline(e, call.calls))
	}
	return inlines, nil
}

func (u *unit) visitInlines(function *dwarf.Entry) (inlines []symbol.Inline, err error) {
	err = u.visit(function, func(e *dwarf.Entry, calls int) bool {
		if e.Tag == dwarf.TagInlinedSubroutine {
			inlines = append(inlines, u.inline(e, calls))
		}
		return mayHoldCalls(e.Tag)
	})
	return inlines, err
}

func (u *unit) inline(e *dwarf.Entry, depth int) symbol.Inline {
	call := symbol.Inline{Depth: depth, Name: u.name(e, 0).text, Ranges: u.codeOf(e)}
	line, _ := e.Val(dwarf.AttrCallLine).(int64)
	if file, ok := e.Val(dwarf.AttrCallFile).(int64); ok && u.lines.hasFile(uint64(file)) {
		call.Call = symbol.Position{File: u.lines.files[file].Name, Line: uint32(line)}
	}
	return call
}

func mayHoldCalls(tag dwarf.Tag) bool { return tag == dwarf.TagInlinedSubroutine || isBlock(tag) }

func isBlock(tag dwarf.Tag) bool {
	return tag == dwarf.TagLexDwarfBlock || tag == dwarf.TagTryDwarfBlock || tag == dwarf.TagCatchDwarfBlock
}
