package file

import (
	"strings"
	"testing"
)

func TestMismatch(t *testing.T) {
	dos := "MZ" + strings.Repeat("\x00", 0x3a) + "\x40\x00\x00\x00"
	for data, want := range map[string]string{
		"":                         "an empty file",
		"\x7fELF\x02":              "an ELF file",
		"PAGEDU64":                 "a Windows kernel dump",
		PDB:                        "a PDB",
		"MZ":                       "an executable that is cut short in its headers",
		dos + "PE\x00\x00\x4c\x01": "a 32-bit x86 PE image",
		dos + "PE\x00\x00\x64\xaa": "an ARM64 PE image",
		dos + "NE\x00\x00\x00\x00": "a DOS or 16-bit executable",
		"\x4c\x01\x00":             "a 32-bit x86 COFF object",
		"<html>":                   "a text file",
		"\x01\x02":                 "a file of unknown kind (it starts 01 02)",
	} {
		if got := Mismatch([]byte(data), "X").Error(); got != "is "+want+"; expected X" {
			t.Errorf("%q %s, want %s", data, got, want)
		}
	}
}
