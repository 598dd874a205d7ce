package variable

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

// maxText is how many units of a string are shown.
const maxText = 256

func isText(t *Type) bool {
	return t != nil && t.Kind == Char && (t.Size == 1 || t.Size == 2 || t.Size == 4)
}

// decode returns UTF-16 or UTF-32 as UTF-8. Narrow text stays as it is.
func decode(data []byte, unit uint64) string {
	switch unit {
	case 2:
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = binary.LittleEndian.Uint16(data[2*i:])
		}
		return string(utf16.Decode(units))
	case 4:
		runes := make([]rune, len(data)/4)
		for i := range runes {
			runes[i] = rune(binary.LittleEndian.Uint32(data[4*i:]))
		}
		return string(runes)
	}
	return string(data)
}

func isZero(data []byte) bool { return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 }) }

// setTerminated gives a value the text before the first zero unit, and reports whether there is such a unit.
func setTerminated(v *Value, data []byte, unit uint64) (ended bool) {
	var end uint64
	for ; end+unit <= uint64(len(data)); end += unit {
		ended = isZero(data[end:][:unit])
		if ended || end == maxText*unit {
			break
		}
	}
	v.Text, v.HasText = decode(data[:end], unit), true
	return ended
}

func (r *Reader) terminatedText(v *Value, address, unit uint64) {
	data := r.bytesAt(address, (maxText+1)*unit)
	if uint64(len(data)) >= unit {
		v.Truncated = !setTerminated(v, data, unit)
	}
}

// arrayText shows an array of characters, which need not have a terminator.
func arrayText(v *Value, o object, count, unit uint64) {
	data, reason := o(0, min(count, maxText+1)*unit)
	if reason != "" {
		v.Unavailable = reason
		return
	}
	v.Truncated = !setTerminated(v, data, unit) && count > maxText
	v.Value = strconv.Quote(v.Text)
}

// A part is a member of a struct, at any depth. The zero value is one that was not found.
type part struct {
	*Type
	object
}

// find returns the nearest member of a name. Libraries wrap members in others, differently in each release.
func (p part) find(name string) part {
	queue := []part{p}
	for i := 0; i < len(queue); i++ {
		for _, m := range queue[i].Fields() {
			switch {
			case m.Type == nil:
			case m.Name == name:
				return part{m.Type, m.within(queue[i].object)}
			case m.Type.Kind == Struct && len(queue) < maxMembers:
				queue = append(queue, part{m.Type, queue[i].from(m.Offset)})
			}
		}
	}
	return part{}
}

func (p part) integer() (uint64, bool) {
	if p.Type == nil {
		return 0, false
	}
	n, reason := p.number(p.Size)
	return n, reason == ""
}

// stringLayout returns the array of a std::basic_string's characters or the pointer to them, and their number.
func stringLayout(s part) (characters part, length uint64, ok bool) {
	// libstdc++ always has a pointer.
	if pointer := s.find("_M_p"); pointer.Type != nil {
		length, ok = s.find("_M_string_length").integer()
		return pointer, length, ok
	}
	// Microsoft's is in its own buffer until its capacity outgrows that.
	if buffer := s.find("_Buf"); isText(buffer.Target()) {
		length, hasLength := s.find("_Mysize").integer()
		capacity, hasCapacity := s.find("_Myres").integer()
		if capacity >= buffer.Size/buffer.Target().Size {
			buffer = s.find("_Ptr")
		}
		return buffer, length, hasLength && hasCapacity && length <= capacity
	}
	// libc++ has a union of a short form and a long one.
	form := s.find("__s")
	isLong, hasFlag := form.find("__is_long_").integer()
	if isLong != 0 {
		form = s.find("__l")
	}
	length, ok = form.find("__size_").integer()
	return form.find("__data_"), length, ok && hasFlag
}

// standardString shows a std::basic_string as its text. It returns false for
// any other type, and for a string that makes no sense, whose members then tell more.
func (r *Reader) standardString(v *Value, t *Type, o object) bool {
	const longest = 1 << 40
	name, _, _ := strings.Cut(t.Tag, "<")
	if name != "basic_string" && !strings.HasSuffix(name, "::basic_string") {
		return false
	}
	characters, length, ok := stringLayout(part{t, o})
	if !ok || length > longest || !isText(characters.Target()) {
		return false
	}
	unit, text := characters.Target().Size, characters.object
	if characters.Kind == Pointer {
		address, known := characters.integer()
		if !known || address == 0 {
			return false
		}
		text = r.memory(address)
	} else if length >= characters.Size/unit {
		return false
	}
	if terminator, _ := text(length*unit, unit); !isZero(terminator) {
		return false
	}
	data, reason := text(0, min(length+1, maxText)*unit)
	if reason != "" {
		v.Unavailable = fmt.Sprintf("its length is %d, but %s", length, reason)
		return true
	}
	v.Text, v.HasText, v.Truncated = decode(data[:min(length, maxText)*unit], unit), true, length > maxText
	v.Value = strconv.Quote(v.Text)
	return true
}
