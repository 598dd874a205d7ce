package breakpad

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// indexLines goes through a part of the text once, to find its sections and any damage.
func (p *part) indexLines(text *pagedText) {
	var open *section
	var isCFI bool     // the kind of the open section
	var lastRow uint32 // the address of its last sound STACK CFI record
	for offset := p.from; offset < p.to; {
		if open != nil && !isCFI {
			if size, lines := usualDetails(text.block(offset)); size > 0 {
				offset, p.lines = offset+size, p.lines+lines
				open.to = offset
				continue
			}
		}
		p.lines++
		line := text.lineAt(offset)
		r, fault := record{rest: line}, "is malformed"
		keyword := r.word()
		switch {
		case bytes.IndexByte(line, 0) >= 0: // as a write that was lost leaves
			r.bad = true
		case len(keyword) == 0:
		case line[len(line)-1] != '\n': // what is left of a name or a number would be a wrong one
			r.bad, fault = true, "is cut short"
		case !isDetail(keyword, r):
			started := p.add(string(keyword), &r, offset)
			if r.bad && open != nil && isCFI { // it may have been one of its records
				break
			}
			open, isCFI, lastRow = started, string(keyword) == "STACK", 0
		case open == nil || isCFI != (string(keyword) == "STACK"):
			r.bad = true
		case isCFI:
			r.take("CFI")
			row := r.rva()
			r.bad = r.bad || !r.holdsFormulas()
			if !r.bad {
				lastRow = row
			}
		case string(keyword) == "INLINE":
			r.bad = r.countNumbers() < 5
		default:
			r.bad = record{rest: line}.countNumbers() != 4
		}
		offset += len(line)
		if r.bad && p.damage == nil {
			p.damage, p.damagedLine = fmt.Errorf("%s: %.60q", fault, bytes.TrimSpace(line)), p.lines
		}
		switch {
		case open == nil:
		case !r.bad:
			open.to = offset
		case isCFI: // the lost record may have changed the rule anywhere after the last one
			open.End, open = min(open.End, max(lastRow, open.Begin)+1), nil
		}
	}
}

// usualDetails is a short cut for most of a file: sound line and INLINE records with only spaces between numbers.
// It returns the size and the number of those that the text starts with.
func usualDetails(text []byte) (size, lines int) {
	const inline = "INLINE "
	for {
		rest := text[size:]
		isInline := len(rest) > len(inline) && string(rest[:len(inline)]) == inline
		if isInline {
			rest = rest[len(inline):]
		}
		numbers, end := leadingNumbers(rest)
		if end+1 < len(rest) && rest[end] == '\r' {
			end++
		}
		isWhole := (isInline && numbers >= 5) || (!isInline && numbers == 4)
		if !isWhole || rest[end] != '\n' {
			return size, lines
		}
		size, lines = len(text)-len(rest)+end+1, lines+1
	}
}

// leadingNumbers returns how many numbers a text starts with, and where the first byte is that is no digit or space.
// It returns 0, 0 if no whole group of eight holds that byte.
func leadingNumbers(text []byte) (numbers, end int) {
	var lastDigit byteSet // of the eight bytes before, moved to the place of the first
	for ; end+8 <= len(text); end += 8 {
		eight := eightBytes(binary.LittleEndian.Uint64(text[end : end+8]))
		digits := eight.hexDigits()
		firstDigits := digits &^ (digits<<8 | lastDigit)
		if others := allBytes &^ (digits | eight.between(' ', ' ')); others != 0 {
			return numbers + firstDigits.before(others).count(), end + others.first()
		}
		numbers, lastDigit = numbers+firstDigits.count(), digits>>56
	}
	return 0, 0
}
