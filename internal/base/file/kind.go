package file

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"github.com/unwind64/unwind64/internal/base/cursor"
)

// The signatures that start each kind of file, for [Is].
const (
	Archive       = "!<arch>\n"
	Cabinet       = "MSCF"
	EmptyZIP      = "PK\x05\x06"
	ImportStub    = "\x00\x00\xff\xff\x00\x00"
	LegacyDump    = "USERDU64"
	Minidump      = "MDMP"
	PDB           = "Microsoft C/C++ MSF 7.00\r\n\x1aDS\x00\x00\x00"
	CompressedPDB = "Microsoft MSFZ Container\r\n\x1aALD\x00\x00"
	ZIP           = "PK\x03\x04"
)

var signatures = []struct{ prefix, kind string }{
	{Archive, "a static library"},
	{Cabinet, "a cabinet archive"},
	{Minidump, "a minidump"},
	{LegacyDump, "a legacy full dump"},
	{"USERDUMP", "a legacy full dump of a 32-bit process"},
	{PDB, "a PDB"},
	{CompressedPDB, "a compressed (MSFZ) PDB"},
	{"Microsoft C/C++ program database 2", "a PDB of version 2"},
	{"BSJB", "a portable .NET PDB"},
	{"!<thin>\n", "a thin static library"},
	{"\x7fELF", "an ELF file"},
	{"\xcf\xfa\xed\xfe", "a Mach-O file"},
	{"\xce\xfa\xed\xfe", "a Mach-O file"},
	{"\xca\xfe\xba\xbe", "a universal Mach-O file"},
	{"PAGEDU64", "a Windows kernel dump"},
	{"PAGEDUMP", "a 32-bit Windows kernel dump"},
	{"MODULE ", "a Breakpad symbol file"},
	{"BC\xc0\xde", "LLVM bitcode"},
	{ImportStub, "an import stub"},
	{"\x00\x00\xff\xff", "a link-time (/GL) object, or a big one for another machine"},
	{ZIP, "a ZIP archive"},
	{"\x1f\x8b", "a gzip file"},
	{"7z\xbc\xaf", "a 7-Zip archive"},
}

var machines = map[uint16]string{
	0x014c: "a 32-bit x86", 0x01c0: "a 32-bit ARM", 0x01c4: "a 32-bit ARM", 0x0200: "an Itanium",
	0x8664: "an x64", 0xaa64: "an ARM64", 0xa641: "an ARM64EC", 0xa64e: "an ARM64X",
}

// Is reports whether data starts with a signature.
func Is(data []byte, signature string) bool {
	return len(data) >= len(signature) && string(data[:len(signature)]) == signature
}

// IsX64 reports whether data starts like an x64 image or object.
func IsX64(data []byte) bool {
	const x64, bigObject = "\x64\x86", "\x00\x00\xff\xff\x02\x00"
	if Is(data, "MZ") {
		return describeImage(data) == machines[0x8664]+" PE image"
	}
	isBigObject := Is(data, bigObject+x64) && len(data) > 12 && data[12] == 0xc7 // the first byte of its class id
	return Is(data, x64) || isBigObject
}

// Mismatch returns the error for data that is not what was expected, such as "a minidump".
func Mismatch(data []byte, expected string) error {
	return fmt.Errorf("is %s; expected %s", describe(data), expected)
}

func describe(data []byte) string {
	if len(data) == 0 {
		return "an empty file"
	}
	for _, s := range signatures {
		if Is(data, s.prefix) {
			return s.kind
		}
	}
	if Is(data, "MZ") {
		return describeImage(data)
	}
	c := cursor.New(data)
	if machine, ok := machines[c.U16()]; ok {
		return machine + " COFF object"
	}
	start := data[:min(len(data), 64)]
	isBinary := func(r rune) bool { return r < '\t' }
	if utf8.Valid(start) && !bytes.ContainsFunc(start, isBinary) {
		return "a text file"
	}
	return fmt.Sprintf("a file of unknown kind (it starts % x)", data[:min(len(data), 4)])
}

func describeImage(data []byte) string {
	const peOffsetField = 0x3c
	c := cursor.At(data, peOffsetField)
	c.MoveTo(uint64(c.U32()))
	signature, machine := c.Bytes(4), c.U16()
	switch name, known := machines[machine]; {
	case c.Err() != nil:
		return "an executable that is cut short in its headers"
	case string(signature) != "PE\x00\x00":
		return "a DOS or 16-bit executable"
	case known:
		return name + " PE image"
	}
	return fmt.Sprintf("a PE image for machine %#x", machine)
}
