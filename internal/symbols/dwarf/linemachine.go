package dwarf

import "fmt"

// This file runs the program that a line table is stored as. debug/dwarf takes several times as long over each row.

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
	lineExtended        = 0
	lineCopy            = 1
	lineAdvancePC       = 2
	lineAdvanceLine     = 3
	lineSetFile         = 4
	lineSetColumn       = 5
	lineNegateStatement = 6
	lineConstAddPC      = 8
	lineFixedAdvance    = 9
	linePrologueEnd     = 10

	// After lineExtended and a length.
	lineEndSequence = 1
	lineSetAddress  = 2
	lineDefineFile  = 3
)

// A lineMachine goes through the rows of a program. A copy of it goes on from the same place.
type lineMachine struct {
	*lineProgram
	lineState // of the current row
	rest      scanner
	err       error // the rows before it are still true
}

func (p *lineProgram) start() lineMachine {
	return lineMachine{lineProgram: p, lineState: startOfSequence, rest: p.code}
}

// next moves on to the next row, and reports whether there is one.
func (m *lineMachine) next() bool {
	m.endsProlog = false
	if m.endsSequence {
		m.lineState = startOfSequence
	}
	for !m.rest.atEnd() {
		switch opcode := m.rest.u8(); {
		case opcode >= m.firstSpecial:
			m.address += m.advanceOf(opcode)
			m.line += m.lineBase + int((opcode-m.firstSpecial)%m.lineRange)
			return true
		case opcode == lineSetColumn: // GCC has one for most rows
			m.column = int(m.rest.uleb())
		case opcode == lineCopy:
			return true
		case opcode == lineNegateStatement: // and this
		case opcode != lineExtended:
			m.runStandard(opcode)
		case m.runExtended():
			return true
		}
	}
	if m.rest.overran() {
		m.err = fmt.Errorf("the line table that ends at %#x is cut short", len(m.rest.data))
	}
	return false
}

func (p *lineProgram) advanceOf(special byte) uint64 {
	return p.instructionSize * uint64((special-p.firstSpecial)/p.lineRange)
}

func (m *lineMachine) runStandard(opcode byte) {
	switch opcode {
	case lineAdvancePC:
		m.address += m.instructionSize * m.rest.uleb()
	case lineAdvanceLine:
		m.line += int(m.rest.sleb())
	case lineSetFile:
		m.file = m.rest.uleb()
	case lineConstAddPC:
		m.address += m.advanceOf(0xff)
	case lineFixedAdvance:
		m.address += m.rest.number(2)
	case linePrologueEnd:
		m.endsProlog = true
	default:
		for range m.operands[opcode-1] {
			m.rest.uleb()
		}
	}
}

// runExtended reports whether the operation adds a row.
func (m *lineMachine) runExtended() bool {
	length := m.rest.uleb()
	operation := m.rest
	m.rest.skip(length)
	switch operation.u8() {
	case lineEndSequence:
		m.endsSequence = true
	case lineSetAddress:
		m.address = operation.number(m.addressSize)
	case lineDefineFile:
		m.err = fmt.Errorf("the line table defines a file at %#x, outside its header, which is not read", operation.at)
	}
	if operation.at > m.rest.at {
		m.err = fmt.Errorf("the line table has an operation of %d bytes before %#x, and that needs more", length, m.rest.at)
		m.rest = scanner{}
		return false
	}
	return m.endsSequence && !m.rest.overran()
}
