package breakpad

import (
	"hash/maphash"
	"strings"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// parametersMark is the INFO record of a file whose parameter lists were added to a PDB's names. Such a file is
// read as the PDB would be, with lists only for overloads, so that a crash has one signature from either.
const parametersMark = "PARAMETERS_FROM_PDB"

// splitParameters cuts the list, and any "const" after it, off a name.
func splitParameters(full string) (name, parameters string) {
	rest := strings.TrimSuffix(full, " const")
	if !strings.HasSuffix(rest, ")") {
		return full, ""
	}
	depth := 0
	for i := len(rest) - 1; i > 0; i-- {
		switch rest[i] {
		case ')':
			depth++
		case '(':
			depth--
		}
		if depth > 0 {
			continue
		}
		if full[:i] == "operator" || strings.HasSuffix(full[:i], "::operator") { // the brackets are its name
			break
		}
		return full[:i], full[i:]
	}
	return full, ""
}

// overloads are the names that functions have with different parameters.
type overloads map[string]bool

// findOverloads compares hashes, since a copy of every name would be much of the file.
func (f *File) findOverloads() overloads {
	seed := maphash.MakeSeed()
	first, overloaded := make(map[uint64]uint64, len(f.functions)), overloads{}
	for _, s := range f.functions {
		r := record{rest: f.text.lineAt(s.from)}
		_, _, _, _ = r.take("FUNC"), r.take("m"), r.span(), r.word()
		name, parameters := splitParameters(r.name())
		if parameters == "" {
			continue
		}
		key, list := maphash.String(seed, name), maphash.String(seed, parameters)
		if firstList, seen := first[key]; !seen {
			first[key] = list
		} else if list != firstList {
			overloaded[name] = true
		}
	}
	return overloaded
}

// separateParameters gives a function the names that its PDB has. It keeps all the lists, or only those of overloads.
func (f *File) separateParameters(function *symbol.Function, keepsAll bool) {
	split := func(full string) (name, parameters string) {
		name, parameters = splitParameters(f.asInPDB(full))
		if !keepsAll && !f.overloads()[spell(name, "")] {
			return name, ""
		}
		return name, parameters
	}
	function.Name, function.Parameters = split(function.Name)
	for i := range function.Inlines {
		call := &function.Inlines[i]
		call.Name, call.Parameters = split(call.Name)
	}
}
