package synth

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"slices"
)

// Cabinet returns a cabinet that holds one file. Method 1 is MSZIP; with any other the blocks are stored as they are.
func Cabinet(content []byte, method uint16) []byte {
	const blockSize, filesAt, blocksAt = 32 << 10, 44, 62
	var blocks, history []byte
	count := uint16(0)
	for block := range slices.Chunk(content, blockSize) {
		packed := bytes.NewBuffer(block)
		if method == 1 {
			packed = bytes.NewBufferString("CK")
			w := Must(flate.NewWriterDict(packed, flate.BestCompression, history))
			Must(w.Write(block))
			Must(0, w.Close())
		}
		blocks = append(blocks, Bytes(0, uint16(packed.Len()), uint16(len(block)), packed.Bytes())...)
		history = block
		count++
	}
	return Bytes("MSCF", 0, blocksAt+len(blocks), 0, filesAt, 0, [6]uint16{0x0103, 1, 1}, blocksAt, count, method,
		len(content), 0, [4]uint16{}, "a\x00", blocks)
}

// ZIP returns a ZIP archive, given each file's name and then its content.
func ZIP(namesAndContents ...string) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for pair := range slices.Chunk(namesAndContents, 2) {
		Must(Must(w.Create(pair[0])).Write([]byte(pair[1])))
	}
	Must(0, w.Close())
	return out.Bytes()
}
