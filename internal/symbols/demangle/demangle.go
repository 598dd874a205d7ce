// Package demangle turns the linker's names of C++ and Rust into readable ones.
package demangle

import (
	"strings"

	"github.com/ianlancetaylor/demangle"
)

const (
	maxInput      = 16 << 10
	maxOutputBits = 14 // back references can make the output grow exponentially
)

// Name returns a readable form of an Itanium, Rust or Microsoft name, or the
// name itself. Microsoft's become the qualified name without parameters, as a PDB has it.
func Name(mangled string) string {
	if len(mangled) > maxInput {
		return mangled
	}
	if strings.HasPrefix(mangled, "?") {
		p := parser{rest: mangled[1:]}
		if name := p.symbolName(); !p.failed {
			return name
		}
		return mangled
	}
	if strings.HasPrefix(mangled, "_Z") || strings.HasPrefix(mangled, "_R") {
		return demangle.Filter(mangled, demangle.LLVMStyle, demangle.MaxLength(maxOutputBits))
	}
	return mangled
}

// Type returns a readable form of the name in a type_info, such as ".?AVbad_alloc@std@@" or "St9bad_alloc".
func Type(mangled string) string {
	if rest, ok := strings.CutPrefix(mangled, "."); ok && len(rest) <= maxInput {
		p := parser{rest: rest}
		if name := p.dataType(); !p.failed {
			return name
		}
		return mangled
	}
	if name, ok := strings.CutPrefix(Name("_ZTS"+strings.TrimPrefix(mangled, "*")), "typeinfo name for "); ok {
		return name
	}
	return mangled
}
