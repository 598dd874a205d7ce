package pecoff

import (
	"cmp"
	"slices"
	"sort"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

type span struct{ begin, end uint32 }

// readHybridMetadata notes where an ARM64EC or ARM64X image has ARM64 code, and returns its second function table.
func (f *File) readHybridMetadata() (extra directory, ok bool) {
	const metadataField, codeMapField, extraTableField = 0xc8, 4, 0x40
	const kindMask, kindX64 = 3, 2
	if f.directories[loadConfigDirectory].rva == 0 {
		return directory{}, false
	}
	c := cursor.New(f.Bytes(f.directories[loadConfigDirectory].rva))
	size := c.U32()
	c.MoveTo(metadataField)
	address := c.U64()
	if size < metadataField+8 || address == 0 || address-f.imageBase >= uint64(f.size) {
		return directory{}, false
	}
	c = cursor.At(f.Bytes(uint32(address-f.imageBase)), codeMapField)
	codeMap, count := cursor.New(f.Bytes(c.U32())), c.U32()
	c.MoveTo(extraTableField)
	extra = directory{c.U32(), c.U32()}
	if err := c.Err(); err != nil {
		f.warnf("the ARM64EC metadata: %w", err)
		return directory{}, false
	}
	for range min(count, uint32(codeMap.Len()/8)) {
		start, length := codeMap.U32(), codeMap.U32()
		if begin := start &^ kindMask; start&kindMask != kindX64 {
			f.foreignCode = append(f.foreignCode, span{begin, begin + length})
		}
	}
	slices.SortFunc(f.foreignCode, func(a, b span) int { return cmp.Compare(a.begin, b.begin) })
	return extra, true
}

// IsARM64 reports whether rva lies in the ARM64 code of an ARM64EC or ARM64X image.
func (f *File) IsARM64(rva uint32) bool {
	i := sort.Search(len(f.foreignCode), func(i int) bool { return f.foreignCode[i].begin > rva })
	return i > 0 && rva < f.foreignCode[i-1].end
}
