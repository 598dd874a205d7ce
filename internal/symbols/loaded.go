package symbols

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/unwind64/unwind64/pecoff"
)

const (
	window     = 256 // bytes of code that are compared at a time
	maxPatched = 16  // bytes of a window that may differ for no known reason
	maxHook    = 16  // bytes in the longest jump that a hook writes
)

var le = binary.LittleEndian

// Loaded is what a dump holds of a module's memory. The zero value holds nothing.
type Loaded struct {
	Base   uint64
	Ranges iter.Seq2[uint64, []byte] // addresses within the module, and their bytes
}

// Digest is equal for two dumps only if they hold the same bytes at the same addresses.
func (l Loaded) Digest() string {
	hash := sha256.New()
	hash.Write(le.AppendUint64(nil, l.Base))
	for address, data := range l.Ranges {
		hash.Write(le.AppendUint64(le.AppendUint64(nil, address), uint64(len(data))))
		hash.Write(data)
	}
	return string(hash.Sum(nil))
}

// A comparison is of a file's code with a dump's.
type comparison struct {
	compared, differing int // bytes; changes that a running process makes do not count as differing
	firstDifference     uint32
	contradicts         bool // too much differs to be a patch
	whole               bool // the dump holds all of the code
}

func (l Loaded) compare(image *pecoff.File) (c comparison) {
	if l.Ranges == nil {
		return c
	}
	total := 0
	for _, section := range image.Sections {
		if !section.Executable || image.SetAtRunTime(section.RVA+section.Size-1) { // packers write their code
			continue
		}
		stored, begin := image.Bytes(section.RVA), l.Base+uint64(section.RVA)
		total += len(stored)
		for address, data := range l.Ranges {
			from, to := max(address, begin), min(address+uint64(len(data)), begin+uint64(len(stored)))
			if from < to && !c.contradicts {
				file, memory := stored[from-begin:to-begin], data[from-address:to-address]
				c.add(&codePair{image, l.Base, uint32(from - l.Base), file, memory})
			}
		}
	}
	c.whole = total > 0 && c.compared == total
	return c
}

func (c *comparison) add(p *codePair) {
	for at := 0; at < len(p.file) && !c.contradicts; {
		start, end := at, min(at+window, len(p.file))
		if bytes.Equal(p.file[start:end], p.memory[start:end]) {
			at = end
		} else if looksEncrypted(p.file[max(end-window, 0):end]) {
			at = end
			continue
		}
		before := c.differing
		for at < end {
			if next := p.agreesUntil(at); next > at {
				at = next
				continue
			}
			if c.differing == 0 {
				c.firstDifference = p.rva + uint32(at)
			}
			c.differing++
			at++
		}
		c.compared += at - start
		c.contradicts = c.differing-before > maxPatched
	}
}

// looksEncrypted is for protectors that decrypt code in place. A window of random bytes has about 162 values.
func looksEncrypted(data []byte) bool {
	const mostInCode = 144
	return len(slices.Compact(slices.Sorted(slices.Values(data)))) > mostInCode
}

// A codePair is the same range of code in a file and in memory.
type codePair struct {
	image        *pecoff.File
	base         uint64
	rva          uint32
	file, memory []byte
}

// agreesUntil returns the end of the equal byte or known change at an offset, or that offset if there is neither.
func (p *codePair) agreesUntil(at int) int {
	const breakpoint, nop = 0xcc, 0x90
	if p.file[at] == p.memory[at] {
		return at + 1
	}
	// A change may start with bytes that happen to be the file's.
	for start := at; start >= max(at-maxHook, 0); start-- {
		if end := start + p.addressSize(start); end > at {
			return end
		}
		if end := start + p.hookSize(start); end > at {
			for end < len(p.memory) && p.memory[end] == nop { // the rest of an overwritten instruction
				end++
			}
			return end
		}
	}
	if p.memory[at] == breakpoint || p.image.SetAtRunTime(p.rva+uint32(at)) {
		return at + 1
	}
	return at
}

// addressSize returns the size of an address that the loader has relocated or replaced, or 0.
func (p *codePair) addressSize(at int) int {
	file, memory := p.file[at:], p.memory[at:]
	preferred, size := p.image.ImageBase(), uint64(p.image.Size())
	if len(file) >= 8 && le.Uint64(file)-preferred < size {
		return 8
	}
	if len(file) >= 4 {
		rva := uint64(le.Uint32(file)) - preferred
		if rva < size && uint64(le.Uint32(memory)) == p.base+rva {
			return 4
		}
	}
	return 0
}

// hookSize returns the size of a jump or call that was written over the file's code, or 0.
func (p *codePair) hookSize(at int) int {
	file, memory := p.file[at:], p.memory[at:]
	has := func(offset int, code string) bool {
		return offset <= len(memory) && bytes.HasPrefix(memory[offset:], []byte(code))
	}
	size := 0
	switch {
	case has(0, "\x4c\x8b\x15") && bytes.HasPrefix(file, []byte("\x48\xff")):
		size = 12 // Windows' retpoline and import optimization: mov r10, [slot]; call or jmp
	case len(memory) >= 5 && (has(0, "\xe9") || has(0, "\xe8")):
		// Detours' jmp, and the loader's for dynamic relocations, lead out of the image.
		target := p.rva + uint32(at) + 5 + le.Uint32(memory[1:])
		if target >= p.image.Size() {
			size = 5
		}
	case has(0, "\xeb\xf9"): // a hot patch: jmp to the padding before the function
		size = 2
	case has(0, "\xff\x25\x00\x00\x00\x00"): // jmp [rip], and the address
		size = 14
	case has(0, "\xff\x25") && file[0] != 0xff: // jmp [slot]
		size = 6
	case has(0, "\x48\xb8") && (has(10, "\xff\xe0") || has(10, "\x50\xc3")): // mov rax, address; jmp rax
		size = 12
	case (has(0, "\x49\xba") || has(0, "\x49\xbb")) && has(10, "\x41\xff"): // the same with r10 or r11
		size = 13
	case has(0, "\x68") && has(5, "\xc7\x44\x24\x04"): // push low; mov [rsp+4], high; ret
		size = 14
	}
	return min(size, len(memory))
}
