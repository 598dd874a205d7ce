package file

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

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

	blockSize = 32 << 10 // unpacked, at most
)

// A cabinetFile is a compressed stream, which the format calls a folder, and the place of one file in it.
type cabinetFile struct {
	at           uint32
	blocks       uint16
	compression  uint16 // the method, and from bit 8 the size of LZX's window
	blockReserve uint8
	skip, size   int64
}

// An unpacker takes the blocks of one stream in order. What it returns is valid until its next call.
type unpacker interface {
	unpack(packed []byte, size int) ([]byte, error)
}

// ExtractCabinet writes the first file of a cabinet to w, unless it is larger than limit.
func ExtractCabinet(w io.Writer, data []byte, limit int64) error {
	members, err := cabinetMembers(data)
	if err != nil {
		return err
	}
	return members[0].Extract(w, limit)
}

// cabinetMembers returns at least one file, or an error.
func cabinetMembers(data []byte) ([]Member, error) {
	const filesField, countsField, folderSize, dateAndAttributes = 16, 26, 8, 6
	if !Is(data, Cabinet) {
		return nil, Mismatch(data, "a cabinet archive")
	}
	c := cursor.At(data, filesField)
	filesAt := c.U32()
	c.MoveTo(countsField)
	folders, files, flags, _ := c.U16(), c.U16(), c.U16(), c.U32()
	var folderReserve, blockReserve uint8
	if flags&flagReserve != 0 {
		headerReserve := c.U16()
		folderReserve, blockReserve = c.U8(), c.U8()
		c.Skip(uint64(headerReserve))
	}
	if flags&(flagPrevious|flagNext) != 0 || files == 0 {
		c.Failf("it does not hold one whole file")
	}
	foldersAt := uint64(c.Offset())
	c.MoveTo(uint64(filesAt))
	var members []Member
	for i := 0; i < int(files) && c.Err() == nil; i++ {
		f := cabinetFile{blockReserve: blockReserve, size: int64(c.U32()), skip: int64(c.U32())}
		index := c.U16()
		c.Skip(dateAndAttributes)
		name := string(c.CString())
		folder := cursor.At(data, foldersAt+uint64(index)*(folderSize+uint64(folderReserve)))
		f.at, f.blocks, f.compression = folder.U32(), folder.U16(), folder.U16()
		if index >= folders || folder.Err() != nil {
			c.Failf("file %d lies in folder %d, which is not there", i, index)
		}
		members = append(members, Member{
			Name:    name,
			Extract: func(w io.Writer, limit int64) error { return f.extract(w, data, limit) },
			Open:    func() (io.ReadCloser, error) { return f.open(data), nil },
			Offset:  f.skip,
		})
	}
	if err := c.Err(); err != nil {
		return nil, fmt.Errorf("the cabinet's header: %w", err)
	}
	return members, nil
}

func (f cabinetFile) extract(w io.Writer, data []byte, limit int64) error {
	u, err := newUnpacker(f.compression)
	if err != nil {
		return err
	}
	if f.skip+f.size > limit {
		return fmt.Errorf("the cabinet unpacks to %d bytes, over the limit of %d", f.skip+f.size, limit)
	}
	c := cursor.At(data, uint64(f.at))
	for i := 0; i < int(f.blocks) && f.size > 0; i++ {
		block, err := f.nextBlock(&c, u)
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

// A cabinetReader reads what a goroutine extracts.
type cabinetReader struct {
	*io.PipeReader
	done chan struct{}
}

func (f cabinetFile) open(data []byte) cabinetReader {
	out, in := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = in.CloseWithError(Guard(func() error { return f.extract(in, data, math.MaxInt64) }))
	}()
	return cabinetReader{out, done}
}

// Close waits until the cabinet's bytes are no longer in use.
func (r cabinetReader) Close() error {
	err := r.PipeReader.Close()
	<-r.done
	return err
}

func newUnpacker(compression uint16) (unpacker, error) {
	switch method := compression & 15; method {
	case methodStored:
		return storedUnpacker{}, nil
	case methodMSZIP:
		return &mszipUnpacker{inflater: flate.NewReader(nil)}, nil
	case methodLZX:
		return newLZX(compression >> 8 & 31)
	case methodQuantum:
		return nil, errors.New("the cabinet uses Quantum compression, and only MSZIP and LZX are supported; " +
			"unpack it with cabextract or expand.exe")
	default:
		return nil, fmt.Errorf("the cabinet uses the unknown compression method %d", method)
	}
}

func (f cabinetFile) nextBlock(c *cursor.Cursor, u unpacker) ([]byte, error) {
	sum, packedSize, size := c.U32(), c.U16(), c.U16()
	c.Skip(uint64(f.blockReserve))
	packed := c.Bytes(uint64(packedSize))
	canCheck := sum != 0 && f.blockReserve == 0
	switch {
	case c.Err() != nil:
		return nil, c.Err()
	case canCheck && sum != cabinetChecksum(packed)^uint32(packedSize)^uint32(size)<<16:
		return nil, errors.New("its checksum is wrong")
	case size > blockSize:
		return nil, fmt.Errorf("it unpacks to %d bytes; expected %d at most", size, blockSize)
	}
	return u.unpack(packed, int(size))
}

type storedUnpacker struct{}

func (storedUnpacker) unpack(packed []byte, _ int) ([]byte, error) { return packed, nil }

// An mszipUnpacker keeps the history that each block may refer to.
type mszipUnpacker struct {
	inflater io.ReadCloser
	history  []byte
}

func (u *mszipUnpacker) unpack(packed []byte, size int) ([]byte, error) {
	if !bytes.HasPrefix(packed, []byte("CK")) {
		return nil, errors.New("it is not an MSZIP block")
	}
	kept := copy(u.history, u.history[max(len(u.history)-blockSize, 0):])
	if err := u.inflater.(flate.Resetter).Reset(bytes.NewReader(packed[2:]), u.history[:kept]); err != nil {
		return nil, err
	}
	u.history = append(u.history[:kept], make([]byte, size)...)
	_, err := io.ReadFull(u.inflater, u.history[kept:])
	if _, corrupt := errors.AsType[flate.CorruptInputError](err); corrupt {
		err = errDamaged
	}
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
