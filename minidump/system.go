package minidump

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// System describes the machine that wrote a dump.
type System struct {
	Major, Minor, Build uint32
	ServicePack         string

	Processors              int
	Family, Model, Stepping int
}

// Process describes the process of a dump. What the dump does not tell is zero.
type Process struct {
	ID      uint32
	Started time.Time
	// WOW64 marks a 32-bit process whose dump a 64-bit program wrote. Its stacks are those of WOW64 itself.
	WOW64 bool
}

// A Handle is an open handle of the process.
type Handle struct {
	Value      uint64
	Type, Name string
}

const architectureAMD64, platformWindowsNT = 9, 2

var architectures = map[uint16]string{
	0: "a 32-bit x86", 5: "a 32-bit ARM", 6: "an Itanium", 10: "a 32-bit x86", 12: "an ARM64", 0x8003: "an ARM64",
}

var platforms = map[uint32]string{
	0x8101: "macOS", 0x8102: "iOS", 0x8201: "Linux", 0x8202: "Solaris", 0x8203: "Android", 0x8206: "Fuchsia",
}

func (p *parser) readSystem(c *cursor.Cursor) {
	s := &p.System
	architecture := c.U16()
	s.Family, s.Stepping, s.Model, s.Processors = int(c.U16()), int(c.U8()), int(c.U8()), int(c.U8())
	c.Skip(1)
	s.Major, s.Minor, s.Build = c.U32(), c.U32(), c.U32()
	platform := c.U32()
	s.ServicePack = p.text(uint64(c.U32()))

	process := ""
	switch {
	case c.Err() != nil:
	case platforms[platform] != "":
		process = "a " + platforms[platform] + " process"
	case architectures[architecture] != "":
		process = architectures[architecture] + " process"
	case architecture != architectureAMD64 || platform > platformWindowsNT:
		process = fmt.Sprintf("a process of architecture %#x on platform %#x", architecture, platform)
	}
	if process != "" {
		p.refusal = fmt.Errorf("is a minidump of %s; expected %s", process, expected)
	}
}

func (p *parser) readProcess(c *cursor.Cursor) {
	const hasID, hasTimes = 1, 2
	c.Skip(4)
	flags, id, started := c.U32(), c.U32(), c.U32()
	if flags&hasID != 0 {
		p.Process.ID = id
	}
	if flags&hasTimes != 0 {
		p.Process.Started = unixTime(started)
	}
}

// isWOW64 goes by the modules, since such a dump gives its architecture as x64.
func isWOW64(modules []Module) bool {
	has := func(name string) bool {
		return slices.ContainsFunc(modules, func(m Module) bool { return strings.EqualFold(m.Name(), name) })
	}
	return has("wow64.dll") && has("wow64cpu.dll") && modules[0].Base <= math.MaxUint32
}

func (p *parser) readHandles(c *cursor.Cursor) {
	for entry := range slices.Chunk(p.sizedList(c, 16)) {
		c := cursor.New(entry)
		p.Handles = append(p.Handles, Handle{c.U64(), p.text(uint64(c.U32())), p.text(uint64(c.U32()))})
	}
}
