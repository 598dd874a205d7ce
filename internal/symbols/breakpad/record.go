package breakpad

import (
	"bytes"
	"math"

	"github.com/unwind64/unwind64/internal/symbols/symbol"
)

// A record is the unread part of one line.
type record struct {
	rest []byte
	bad  bool
}

func (r *record) word() []byte {
	start := 0
	for start < len(r.rest) && r.rest[start] <= ' ' {
		start++
	}
	end := start
	for end < len(r.rest) && r.rest[end] > ' ' {
		end++
	}
	word := r.rest[start:end]
	r.rest = r.rest[end:]
	return word
}

// take passes over a word if it comes next.
func (r *record) take(word string) bool {
	rest := r.rest
	for len(rest) > 0 && rest[0] <= ' ' {
		rest = rest[1:]
	}
	rest, found := bytes.CutPrefix(rest, []byte(word))
	if !found || (len(rest) > 0 && rest[0] > ' ') {
		return false
	}
	r.rest = rest
	return true
}

func (r record) done() bool { return len(r.word()) == 0 }

// name returns the rest of the line, which may hold spaces.
func (r *record) name() string { return string(bytes.TrimSpace(r.rest)) }

// number reads one of up to 32 bits. A large file has millions, and strconv shows in profiles.
func (r *record) number(base uint64) (n uint64) {
	word := r.word()
	r.bad = r.bad || len(word) == 0
	for _, c := range word {
		digit := uint64(c - '0')
		if c > '9' {
			digit = uint64((c|0x20)-'a') + 10
		}
		n = n*base + digit
		if digit >= base || n > math.MaxUint32 {
			r.bad = true
			return 0
		}
	}
	return n
}

func (r *record) rva() uint32 { return uint32(r.number(16)) }

// span reads an address and a size.
func (r *record) span() symbol.Range {
	begin := r.rva()
	return symbol.Range{Begin: begin, End: begin + min(r.rva(), ^begin)}
}

// holdsFormulas reports whether the rest is ASCII, starts with a register's name, and does not end with one.
func (r record) holdsFormulas() bool {
	colon := []byte(":")
	if !isASCII(r.rest) {
		return false
	}
	return bytes.HasSuffix(r.word(), colon) && !r.done() && !bytes.HasSuffix(bytes.TrimSpace(r.rest), colon)
}

// isEntryRule reports whether the formulas say that the stack holds only the return address.
func (r record) isEntryRule() bool {
	return r.take(".cfa:") && r.take("$rsp") && r.take("8") && r.take("+") && r.take(".ra:")
}

// countNumbers returns how many words are left, or -1 if one is no number. It is quicker than reading them.
func (r record) countNumbers() (count int) {
	inWord := false
	for _, c := range r.rest {
		lower := c | 0x20
		isDigit := ('0' <= c && c <= '9') || ('a' <= lower && lower <= 'f')
		if !isDigit && c > ' ' {
			return -1
		}
		if isDigit && !inWord {
			count++
		}
		inWord = isDigit
	}
	return count
}
