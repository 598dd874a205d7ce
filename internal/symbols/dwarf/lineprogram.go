package dwarf

import (
	"debug/dwarf"
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// A lineProgram is a unit's line table as it is stored.
type lineProgram struct {
	files []*dwarf.LineFile // by number; some are nil
	code  scanner

	addressSize     uint64
	instructionSize uint64
	lineBase        int
	lineRange       byte
	firstSpecial    byte   // the opcodes from here on advance the address and the line, and add a row
	operands        []byte // how many each opcode has, from 1 on
}

func (p *lineProgram) hasFile(number uint64) bool {
	return number < uint64(len(p.files)) && p.files[number] != nil
}

// readLineProgram leaves p empty if the unit has none, or it cannot be run. debug/dwarf reads the names of the files.
func (u *unit) readLineProgram(p *lineProgram) error {
	offset, ok := u.top.Val(dwarf.AttrStmtList).(int64)
	if !ok {
		return nil
	}
	var read lineProgram
	if err := read.readHeader(u.sections["line"], uint64(offset), u.header.addressSize); err != nil {
		return fmt.Errorf("the line table at %#x: %w", offset, err)
	}
	r, err := u.dwarf.LineReader(u.top)
	if r != nil {
		read.files = r.Files()
		*p = read
	}
	return err
}

func (p *lineProgram) readHeader(section []byte, offset, addressSize uint64) error {
	c := cursor.At(section, offset)
	h := header{addressSize: addressSize}
	length := h.readLength(&c)
	start := c.Offset()
	c.Skip(length)
	if c.Err() != nil {
		return c.Err()
	}
	table := section[:c.Offset()]
	c = cursor.At(table, uint64(start))
	h.version = c.U16()
	if h.version >= 5 {
		h.addressSize = uint64(c.U8())
		c.Skip(1) // the size of a segment selector
	}
	headerLength := h.offset(&c)
	p.code = scanner{data: table, at: uint64(c.Offset())}
	p.code.skip(headerLength)
	p.addressSize, p.instructionSize = h.addressSize, uint64(c.U8())
	if h.version >= 4 {
		c.Skip(1) // the operations in an instruction, of which x64 has one
	}
	c.Skip(1) // whether rows start as statements
	p.lineBase, p.lineRange, p.firstSpecial = int(int8(c.U8())), c.U8(), c.U8()
	p.operands = c.Bytes(uint64(max(p.firstSpecial, 1) - 1))
	switch {
	case c.Err() != nil:
		return c.Err()
	case p.lineRange == 0:
		return errors.New("its range of lines is 0")
	case h.version >= 5:
		// debug/dwarf allocates by these counts before it reads what they count.
		lists := scanner{data: table, at: uint64(c.Offset())}
		return errors.Join(h.skipPaths(&lists, "folders"), h.skipPaths(&lists, "files"))
	}
	return nil
}

// skipPaths passes over a list in the header of a line table of version 5.
func (h *header) skipPaths(s *scanner, what string) error {
	forms := make([]form, s.u8())
	for i := range forms {
		s.uleb() // what the value means
		forms[i] = s.form()
	}
	count := s.uleb()
	for i := range count {
		start := s.at
		for _, f := range forms {
			if size, isFixed := h.fixedSize(f); isFixed {
				s.skip(size)
			} else if !s.skipVarying(f) {
				return fmt.Errorf("its %s have the unknown form %#x", what, f)
			}
		}
		if s.overran() || s.at == start {
			return fmt.Errorf("it counts %d %s, and holds %d", count, what, i)
		}
	}
	return nil
}
