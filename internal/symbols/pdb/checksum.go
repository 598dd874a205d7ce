package pdb

import (
	"crypto"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

var checksumKinds = map[uint8]crypto.Hash{1: crypto.MD5, 2: crypto.SHA1, 3: crypto.SHA256}

// SourceChecksum returns what the compiland at rva recorded of one of its source files. The sum is nil if nothing.
func (f *File) SourceChecksum(rva uint32, name string) (hash crypto.Hash, sum []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	original, translated := f.layout.toOriginal.translate(rva)
	index, ok := f.compilandAt(original)
	if !translated || !ok {
		return 0, nil
	}
	for c := cursor.New(f.compiland(index).checksums); c.Len() > 0; {
		nameAt, size, kind := c.U32(), c.U8(), c.U8()
		hash, sum = checksumKinds[kind], c.Bytes(uint64(size))
		if hash != 0 && len(sum) == hash.Size() && f.text(nameAt) == name {
			return hash, sum
		}
		c.Skip(uint64(-c.Offset() & 3)) // entries are aligned
	}
	return 0, nil
}
