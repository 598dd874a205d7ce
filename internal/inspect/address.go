package inspect

import (
	"fmt"
	"strconv"
	"strings"
)

// Resolve returns the RVAs that a user may mean by a text: an RVA or a virtual
// address in hexadecimal, or a function's name, with or without an offset. In
// an object, a number is an offset in any section of code.
func (f *File) Resolve(text string) ([]uint32, error) {
	number, isNumber := parseHex(text)
	// "add" may be either.
	if !isNumber || text[0] > '9' {
		if found := f.resolveName(text); len(found) > 0 {
			return found, nil
		}
	}
	if !isNumber {
		return nil, fmt.Errorf("%s: no function is named %q; give an address, or put the PDB beside the file", f.Path, text)
	}
	var found []uint32
	switch base, size := f.ImageBase(), uint64(f.Size()); {
	case f.Object:
		for _, s := range f.Sections {
			if s.Executable && number < uint64(s.Size) {
				found = append(found, s.RVA+uint32(number))
			}
		}
	case number < size:
		found = append(found, uint32(number))
	case number-base < size:
		found = append(found, uint32(number-base))
	default:
		return nil, fmt.Errorf("%s: %#x is outside the image, which has the RVAs below %#x and prefers the base %#x",
			f.Path, number, size, base)
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%s: no section of code reaches offset %#x", f.Path, number)
	}
	return found, nil
}

func parseHex(text string) (uint64, bool) {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(text), "0x"), "`", "")
	n, err := strconv.ParseUint(digits, 16, 64)
	return n, err == nil
}

func (f *File) resolveName(text string) []uint32 {
	module, name, qualified := strings.Cut(text, "!")
	if qualified && strings.HasPrefix(strings.ToLower(f.ID.Name), strings.ToLower(module)) {
		text = name
	}
	var offset uint64
	if i := strings.LastIndexByte(text, '+'); i > 0 {
		if n, ok := parseHex(text[i+1:]); ok {
			text, offset = text[:i], n
		}
	}
	found := f.Names.Find(text)
	for i := range found {
		found[i] += uint32(offset)
	}
	return found
}
