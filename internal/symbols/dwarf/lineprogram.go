package dwarf

import (
	"debug/dwarf"
	"errors"
	"fmt"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// This file runs the program that a line table is stored as. A walk wants a few rows of each of many
// tables, and debug/dwarf takes several times as long over them. It still reads the names of the files.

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

// A lineState is the registers of the machine that runs the program.
type lineState struct {
	address      uint64
	file         uint64
	line, column int
	endsProlog   bool
	endsSequence bool // the row only says where the one before it ends
}

var startOfSequence = lineState{file: 1, line: 1}

// The opcodes that matter here.
const (
	lineExtended     = 0
	lineCopy         = 1
	lineAdvancePC    = 2
	lineAdvanceLine  = 3
	lineSetFile      = 4
	lineSetColumn    = 5
	lineConstAddPC   = 8
	lineFixedAdvance = 9
	linePrologueEnd  = 10

	// After lineExtended and a length.
	lineEndSequence = 1
	lineSetAddress  = 2
	lineDefineFile  = 3
)

// lineProgram returns the unit's, which is empty if it has none.
func (u *unit) lineProgram() (*lineProgram, error) {
	p := new(lineProgram)
	offset, ok := u.top.Val(dwarf.AttrStmtList).(int64)
	if !ok {
		return p, nil
	}
	if err := p.readHeader(u.sections["line"], uint64(offset), u.headerOf(u.top.Offset).addressSize); err != nil {
		return nil, fmt.Errorf("the line table at %#x: %w", offset, err)
	}
	r, err := u.dwarf.LineReader(u.top)
	if r != nil {
		p.files = r.Files()
	}
	return p, err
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
		forms[i] = form(s.uleb())
	}
	count := s.uleb()
	for i := uint64(0); i < count; i++ {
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

// run calls add with each row. With an error, those so far are still true.
func (p *lineProgram) run(add func(row *lineState)) error {
	s, state := p.code, startOfSequence
	for !s.atEnd() {
		opcode, addsRow := s.u8(), false
		switch {
		case opcode >= p.firstSpecial:
			state.address += p.advanceOf(opcode)
			state.line += p.lineBase + int((opcode-p.firstSpecial)%p.lineRange)
			addsRow = true
		case opcode == lineCopy:
			addsRow = true
		case opcode == lineSetColumn: // GCC has one for most rows
			state.column = int(s.uleb())
		case opcode == lineExtended:
			if err := p.runExtended(&s, &state); err != nil {
				return err
			}
			addsRow = state.endsSequence
		default:
			p.runStandard(opcode, &s, &state)
		}
		if addsRow && !s.overran() {
			add(&state)
			state.endsProlog = false
			if state.endsSequence {
				state = startOfSequence
			}
		}
	}
	if s.overran() {
		return fmt.Errorf("the line table that ends at %#x is cut short", len(s.data))
	}
	return nil
}

func (p *lineProgram) advanceOf(special byte) uint64 {
	return p.instructionSize * uint64((special-p.firstSpecial)/p.lineRange)
}

func (p *lineProgram) runStandard(opcode byte, s *scanner, state *lineState) {
	switch opcode {
	case lineAdvancePC:
		state.address += p.instructionSize * s.uleb()
	case lineAdvanceLine:
		state.line += int(s.sleb())
	case lineSetFile:
		state.file = s.uleb()
	case lineConstAddPC:
		state.address += p.advanceOf(0xff)
	case lineFixedAdvance:
		state.address += s.number(2)
	case linePrologueEnd:
		state.endsProlog = true
	default:
		for range p.operands[opcode-1] {
			s.uleb()
		}
	}
}

func (p *lineProgram) runExtended(s *scanner, state *lineState) error {
	length := s.uleb()
	operation := *s
	s.skip(length)
	switch operation.u8() {
	case lineEndSequence:
		state.endsSequence = true
	case lineSetAddress:
		state.address = operation.number(p.addressSize)
	case lineDefineFile:
		return fmt.Errorf("the line table defines a file at %#x, outside its header, which is not read", operation.at)
	}
	return nil
}
