package synth

import (
	"math/rand/v2"
	"slices"
)

const lzxFrame = 32 << 10

// An lzxWriter makes up an LZX stream. It chooses the trees, literals and matches, and notes what they unpack to.
type lzxWriter struct {
	*rand.Rand
	window       int
	frames, open []byte // the finished blocks of the cabinet, and the next
	bits         []byte // that follow open, one in each byte
	content      []byte
	size         int
	recent       [3]int
	main, length []int // the lengths of the codes
}

// RandomLZX returns an LZX cabinet with blocks of every kind and size, and the file in it. If callSpan
// is not 0, the stream says that calls were translated, and content is the file before that is undone.
func RandomLZX(seed uint64, windowBits uint16, size, callSpan int) (cabinet, content []byte) {
	const filesAt, blocksAt = 44, 62
	slots := map[uint16]int{15: 30, 16: 32, 17: 34, 18: 36, 19: 38, 20: 42, 21: 50}[windowBits]
	w := &lzxWriter{
		Rand: rand.New(rand.NewPCG(seed, 0)), window: 1 << windowBits, size: size, recent: [3]int{1, 1, 1},
		main: make([]int, 256+8*slots), length: make([]int, 249),
	}
	w.put(min(callSpan, 1), 1)
	w.put(callSpan, 32*min(callSpan, 1))
	for len(w.content) < size {
		kind, length := 1+w.IntN(3), min(1+w.IntN(1<<(8+w.IntN(10))), size-len(w.content))
		w.put(kind, 3)
		w.put(length, 24)
		if kind == 3 {
			w.uncompressed(length)
		} else {
			w.compressed(len(w.content)+length, kind == 2)
		}
	}
	counts := [2]uint16{uint16((size + lzxFrame - 1) / lzxFrame), 3 | windowBits<<8}
	return Bytes("MSCF", 0, blocksAt+len(w.frames), 0, filesAt, 0, [6]uint16{0x0103, 1, 1}, blocksAt, counts,
		size, 0, [4]uint16{0, 0x21}, "a\x00", w.frames), w.content
}

func (w *lzxWriter) put(value, width int) {
	for i := range width {
		w.bits = append(w.bits, byte(value>>(width-1-i)&1))
	}
}

// putBytes fills up the last word, and writes bytes as they are.
func (w *lzxWriter) putBytes(data []byte) {
	w.put(0, -len(w.bits)&15)
	words := make([]byte, len(w.bits)/8)
	for i, bit := range w.bits {
		words[i/8^1] |= bit << (7 - i%8)
	}
	w.open, w.bits = slices.Concat(w.open, words, data), nil
}

// endFrame ends the frame if it is full.
func (w *lzxWriter) endFrame() {
	if len(w.content)%lzxFrame != 0 && len(w.content) != w.size {
		return
	}
	w.putBytes(nil)
	size := (len(w.content)-1)%lzxFrame + 1
	w.frames, w.open = append(w.frames, Bytes(0, uint16(len(w.open)), uint16(size), w.open)...), nil
}

func (w *lzxWriter) uncompressed(length int) {
	w.put(0, 16-len(w.bits)%16)
	w.recent = [3]int{1 + w.IntN(100), 1 + w.IntN(100), 1 + w.IntN(100)}
	w.putBytes(Bytes(w.recent[0], w.recent[1], w.recent[2]))
	for left := length; left > 0; {
		data := make([]byte, min(left, lzxFrame-len(w.content)%lzxFrame))
		for i := range data {
			data[i] = []byte{0, 0, 0, 0xff, 0xff, 0xe8, byte(w.Uint32())}[w.IntN(7)] // often a call that is near
		}
		w.content, left = append(w.content, data...), left-len(data)
		if left == 0 && length%2 == 1 {
			data = append(data, 0)
		}
		w.putBytes(data)
		w.endFrame()
	}
}

// tree returns the lengths of a whole code. Runs of symbols have none, but those in needed do.
func (w *lzxWriter) tree(symbols, maxLength int, needed ...int) []int {
	for at := 0; at < symbols; at += 1 + w.IntN(2)*w.IntN(40) {
		for end := min(at+w.IntN(40), symbols); at < end; at++ {
			needed = append(needed, at)
		}
	}
	needed = slices.Compact(slices.Sorted(slices.Values(needed)))
	leaves := []int{1, 1}
	for len(leaves) < len(needed) {
		if i := w.IntN(len(leaves)); leaves[i] < maxLength {
			leaves[i]++
			leaves = append(leaves, leaves[i])
		}
	}
	slices.Sort(leaves) // which makes runs of one length
	lengths := make([]int, symbols)
	for i, symbol := range needed {
		lengths[symbol] = leaves[i]
	}
	return lengths
}

// coder returns a function that writes a symbol in the canonical code with some lengths.
func (w *lzxWriter) coder(lengths []int) func(symbol int) {
	codes, next := make([]int, len(lengths)), 0
	for length := 1; length <= 16; length++ {
		next *= 2
		for symbol := range lengths {
			if lengths[symbol] == length {
				codes[symbol] = next
				next++
			}
		}
	}
	return func(symbol int) { w.put(codes[symbol], lengths[symbol]) }
}

// plainTree writes a tree in which every symbol has a code.
func (w *lzxWriter) plainTree(symbols, width int) func(symbol int) {
	lengths := w.tree(symbols, 1<<width-1, w.Perm(symbols)...)
	for _, length := range lengths {
		w.put(length, width)
	}
	return w.coder(lengths)
}

func (w *lzxWriter) putLengths(old, lengths []int) {
	pre := w.plainTree(20, 4)
	for at, run := 0, 0; at < len(lengths); at += run {
		run = 1
		for at+run < len(lengths) && lengths[at+run] == lengths[at] && run < 51 {
			run++
		}
		difference := (old[at] - lengths[at] + 17) % 17
		switch {
		case run < 4:
			run = 1
			pre(difference)
		case lengths[at] != 0:
			run = min(run, 5)
			pre(19)
			w.put(run-4, 1)
			pre(difference)
		case run < 20:
			pre(17)
			w.put(run-4, 4)
		default:
			pre(18)
			w.put(run-20, 5)
		}
	}
}

func (w *lzxWriter) compressed(end int, isAligned bool) {
	var aligned func(int)
	if isAligned {
		aligned = w.plainTree(8, 3)
	}
	mainLengths, lengthLengths := w.tree(len(w.main), 16, 0, 0xe8), w.tree(len(w.length), 16, 0, 1)
	w.putLengths(w.main[:256], mainLengths[:256])
	w.putLengths(w.main[256:], mainLengths[256:])
	w.putLengths(w.length, lengthLengths)
	w.main, w.length = mainLengths, lengthLengths
	main, length := w.coder(w.main), w.coder(w.length)
	for len(w.content) < end {
		symbol := w.IntN(len(w.main))
		switch {
		case w.main[symbol] == 0:
			continue
		case symbol < 256:
			main(symbol)
			w.content = append(w.content, byte(symbol))
		case !w.match(symbol, end, main, length, aligned):
			continue
		}
		w.endFrame()
	}
}

// match writes a match of the kind that symbol stands for, unless the one that it chooses does not fit.
func (w *lzxWriter) match(symbol, end int, main, length, aligned func(int)) bool {
	slot, more := symbol/8-32, w.IntN(len(w.length))
	size := 2 + symbol%8 + more*(symbol%8/7)
	width := max(slot/2-1, 0)
	base := (2 + slot%2) << width
	if slot >= 36 {
		width, base = 17, (slot-34)<<17
	}
	extra := w.IntN(1 << width)
	distance := base + extra - 2
	if slot < 3 {
		distance = w.recent[slot]
	}
	room := min(end-len(w.content), lzxFrame-len(w.content)%lzxFrame)
	if w.length[more] == 0 || size > room || distance > min(len(w.content), w.window-3) {
		return false
	}
	main(symbol)
	if symbol%8 == 7 {
		length(more)
	}
	if aligned != nil && width >= 3 {
		w.put(extra/8, width-3)
		aligned(extra % 8)
	} else {
		w.put(extra, width)
	}
	if slot < 3 {
		w.recent[slot], w.recent[0] = w.recent[0], distance
	} else {
		w.recent = [3]int{distance, w.recent[0], w.recent[1]}
	}
	for range size {
		w.content = append(w.content, w.content[len(w.content)-distance])
	}
	return true
}
