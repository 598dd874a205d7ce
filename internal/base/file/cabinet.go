package file

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// The flags and compression methods of a cabinet.
const (
	flagPrevious = 1
	flagNext     = 2
	flagReserve  = 4

	methodStored  = 0
	methodMSZIP   = 1
	methodQuantum = 2
	methodLZX     = 3

	mszipBlockSize = 32 << 10
)

// A cabinetFolder is a compressed stream, and the place of the wanted file in it.
type cabinetFolder struct {
	at           uint32
	blocks       uint16
	method       uint16
	blockReserve uint8
	skip, size   int64
}

// ExtractCabinet writes the first file of a cabinet to w, unless it is larger than limit.
func ExtractCabinet(w io.Writer, data []byte, limit int64) error {
	f, err := readCabinetHeader(data)
	switch {
	case err != nil:
		return err
	case f.method == methodLZX || f.method == methodQuantum:
		return errors.New("the cabinet uses LZX or Quantum compression, and only MSZIP is supported; " +
			"unpack it with cabextract or expand.exe")
	case f.method != methodStored && f.method != methodMSZIP:
		return fmt.Errorf("the cabinet uses the unknown compression method %d", f.method)
	case f.skip+f.size > limit:
		return fmt.Errorf("the cabinet unpacks to %d bytes, over the limit of %d", f.skip+f.size, limit)
	}
	c := cursor.At(data, uint64(f.at))
	var u blockUnpacker
	for i := 0; i < int(f.blocks) && f.size > 0; i++ {
		block, err := u.next(&c, &f)
		if err != nil {
			return fmt.Errorf("block %d of the cabinet: %w", i, err)
		}
		skipped := min(f.skip, int64(len(block)))
		block = block[skipped:min(int64(len(block)), skipped+f.size)]
		if _, err := w.Write(block); err != nil {
			return err
		}
		f.skip, f.size = f.skip-skipped, f.size-int64(len(block))
	}
	if f.size > 0 {
		return fmt.Errorf("the cabinet ends %d bytes before its file does", f.size)
	}
	return nil
}

func readCabinetHeader(data []byte) (cabinetFolder, error) {
	const filesField, countsField, folderSize = 16, 26, 8
	if !Is(data, Cabinet) {
		return cabinetFolder{}, Mismatch(data, "a cabinet archive")
	}
	var f cabinetFolder
	c := cursor.At(data, filesField)
	filesAt := c.U32()
	c.MoveTo(countsField)
	folders, files, flags, _ := c.U16(), c.U16(), c.U16(), c.U32()
	var folderReserve uint8
	if flags&flagReserve != 0 {
		headerReserve := c.U16()
		folderReserve, f.blockReserve = c.U8(), c.U8()
		c.Skip(uint64(headerReserve))
	}
	foldersAt := uint64(c.Offset())
	c.MoveTo(uint64(filesAt))
	f.size, f.skip = int64(c.U32()), int64(c.U32())
	index := c.U16()
	if flags&(flagPrevious|flagNext) != 0 || files == 0 || index >= folders {
		c.Failf("it does not hold one whole file")
	}
	c.MoveTo(foldersAt + uint64(index)*(folderSize+uint64(folderReserve)))
	f.at, f.blocks, f.method = c.U32(), c.U16(), c.U16()&15
	if err := c.Err(); err != nil {
		return f, fmt.Errorf("the cabinet's header: %w", err)
	}
	return f, nil
}

// A blockUnpacker keeps the history that each MSZIP block may refer to.
type blockUnpacker struct {
	inflater io.ReadCloser
	history  []byte
}

func (u *blockUnpacker) next(c *cursor.Cursor, f *cabinetFolder) ([]byte, error) {
	sum, packedSize, size := c.U32(), c.U16(), c.U16()
	c.Skip(uint64(f.blockReserve))
	packed := c.Bytes(uint64(packedSize))
	canCheck := sum != 0 && f.blockReserve == 0
	switch {
	case c.Err() != nil:
		return nil, c.Err()
	case canCheck && sum != cabinetChecksum(packed)^uint32(packedSize)^uint32(size)<<16:
		return nil, errors.New("its checksum is wrong")
	case f.method == methodStored:
		return packed, nil
	case size > mszipBlockSize || !bytes.HasPrefix(packed, []byte("CK")):
		return nil, errors.New("it is not an MSZIP block")
	}
	if u.inflater == nil {
		u.inflater = flate.NewReader(nil)
	}
	kept := copy(u.history, u.history[max(len(u.history)-mszipBlockSize, 0):])
	if err := u.inflater.(flate.Resetter).Reset(bytes.NewReader(packed[2:]), u.history[:kept]); err != nil {
		return nil, err
	}
	u.history = append(u.history[:kept], make([]byte, size)...)
	_, err := io.ReadFull(u.inflater, u.history[kept:])
	return u.history[kept:], err
}

func cabinetChecksum(data []byte) uint32 {
	var sum, tail uint32
	for ; len(data) >= 4; data = data[4:] {
		sum ^= binary.LittleEndian.Uint32(data)
	}
	for _, b := range data {
		tail = tail<<8 | uint32(b)
	}
	return sum ^ tail
}
