package symbol

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
)

const maxNameLength = 1024

// CodeID returns an image's code id: its time stamp, with leading zeros, and its size.
func CodeID(timeStamp, size uint32) string { return fmt.Sprintf("%08X%x", timeStamp, size) }

// DebugID returns the debug id of a 16-byte GUID and an age.
func DebugID(guid []byte, age uint32) string {
	le := binary.LittleEndian
	return fmt.Sprintf("%08X%04X%04X%X%X", le.Uint32(guid), le.Uint16(guid[4:]), le.Uint16(guid[6:]), guid[8:16], age)
}

// BreakpadID returns a debug id as Breakpad's tools spell it, with the age in lower case.
func BreakpadID(id string) string {
	const guidDigits = 32
	ageAt := min(guidDigits, len(id))
	return id[:ageAt] + strings.ToLower(id[ageAt:])
}

// A PDBKey is what a CodeView record says of an image's debug file. Either field may be empty.
type PDBKey struct {
	Name string // without its folder
	ID   string
}

// FromCodeView reads a CodeView record. A zero GUID identifies nothing, and gives no id.
func FromCodeView(record []byte) PDBKey {
	const guidAt, ageAt, pathAt = 4, 20, 24
	if len(record) < pathAt || string(record[:guidAt]) != "RSDS" {
		return PDBKey{}
	}
	path, _, _ := bytes.Cut(record[pathAt:min(len(record), pathAt+maxNameLength)], []byte{0})
	key := PDBKey{Name: string(path[bytes.LastIndexAny(path, `\/`)+1:])}
	if guid := record[guidAt:ageAt]; [16]byte(guid) != [16]byte{} {
		key.ID = DebugID(guid, binary.LittleEndian.Uint32(record[ageAt:]))
	}
	return key
}

// OrImage fills in what an image without a whole CodeView record lacks, so
// that its Breakpad symbol file has a place in a store: its own name, and its code id padded with zeros.
func (p PDBKey) OrImage(name string, timeStamp, size uint32) PDBKey {
	if p.Name == "" {
		p.Name = name
	}
	if p.ID == "" {
		p.ID = fmt.Sprintf("%08X%08X%017X", timeStamp, size, 0)
	}
	return p
}

// SymName returns the name of the Breakpad symbol file for a debug file.
func (p PDBKey) SymName() string {
	if stem := len(p.Name) - len(".pdb"); stem > 0 && strings.EqualFold(p.Name[stem:], ".pdb") {
		return p.Name[:stem] + ".sym"
	}
	return p.Name + ".sym"
}
