package directive

import (
	"fmt"
	"regexp"

	"github.com/unwind64/unwind64/internal/rules/repair"
)

// A Dialect is the syntax of one family of assemblers. Most of its strings are formats.
type Dialect struct {
	comment    string
	identifier *regexp.Regexp
	number     func(n uint32) string
	label      string // defines a name in code

	begin, end, endProlog                string
	push, allocate, frame, save, saveXMM string
	// beginIsLabel means that begin defines its name, so that each piece needs another.
	beginIsLabel bool
	// lacks says why directives cannot tell a repair, or returns "".
	lacks func(r *repair.Repair) string

	blockNote                        string
	pdata, pdataEnd, xdata, xdataEnd string
	bytes, address                   string
	recordName, recordLabel          string
}

var dialects = map[string]*Dialect{
	"gas": {
		comment: "#", identifier: regexp.MustCompile(`^[A-Za-z_][\w.$]*$`), number: prefixedHex, label: "%s:",
		begin: "\t.seh_proc %s", end: "\t.seh_endproc%.0s", endProlog: "\t.seh_endprologue",
		push: "\t.seh_pushreg %%%s", allocate: "\t.seh_stackalloc %s", frame: "\t.seh_setframe %%%s, %s",
		save: "\t.seh_savereg %%%s, %s", saveXMM: "\t.seh_savexmm %%%s, %s",
		lacks: gasLacks,
		pdata: "\t.section .pdata,\"dr\"\n\t.p2align 2\n", xdata: "\t.section .xdata,\"dr\"\n\t.p2align 2\n",
		bytes: ".byte", address: ".rva %s", recordName: ".Lunwind_%x", recordLabel: "%s:\n",
	},
	"masm": {
		comment: ";", identifier: regexp.MustCompile(`^[A-Za-z_?@$][\w?@$]*$`), number: suffixedHex, label: "%s::",
		begin: "%s PROC FRAME", end: "%s ENDP", endProlog: "\t.endprolog",
		push: "\t.pushreg %s", allocate: "\t.allocstack %s", frame: "\t.setframe %s, %s",
		save: "\t.savereg %s, %s", saveXMM: "\t.savexmm128 %s, %s",
		beginIsLabel: true, lacks: masmLacks,
		blockNote: "It needs ml64, since llvm-ml has no IMAGEREL.",
		pdata:     "unwind_pdata SEGMENT READONLY ALIGN(4) ALIAS(\".pdata\")\n", pdataEnd: "unwind_pdata ENDS\n",
		xdata: "unwind_xdata SEGMENT READONLY ALIGN(4) ALIAS(\".xdata\")\n", xdataEnd: "unwind_xdata ENDS\n",
		bytes: "DB", address: "DD IMAGEREL %s", recordName: "unwind_%x", recordLabel: "%s",
	},
	"nasm": {
		comment: ";", identifier: regexp.MustCompile(`^[A-Za-z_?][\w.?@$#~]*$`), number: prefixedHex,
		label: "$%s equ $", // unlike a label, it leaves local labels in their scope
		lacks: func(*repair.Repair) string { return "NASM has no unwind directives" },
		pdata: "section .pdata rdata align=4\n", xdata: "section .xdata rdata align=4\n",
		bytes: "db", address: "dd $%s wrt ..imagebase", recordName: "unwind_%x", recordLabel: "%s:\n",
	},
}

// DialectNamed returns the dialect gas, masm or nasm.
func DialectNamed(name string) (*Dialect, error) {
	d, ok := dialects[name]
	if !ok {
		return nil, fmt.Errorf("%q is no dialect; expected gas, masm or nasm", name)
	}
	return d, nil
}

func prefixedHex(n uint32) string { return fmt.Sprintf("%#x", n) }

// suffixedHex starts with a digit, so that the number is no name.
func suffixedHex(n uint32) string { return fmt.Sprintf("0%xh", n) }

// gasLacks keeps to what both GNU as and LLVM take.
func gasLacks(r *repair.Repair) string {
	switch {
	case r.Forms&(repair.ChainedAllocation|repair.AlignedSaves) != 0:
		return "GNU as has no directive for a chained record"
	case r.Forms&repair.OddVectorSave != 0:
		return "LLVM refuses .seh_savexmm at such an offset"
	}
	return ""
}

func masmLacks(r *repair.Repair) string {
	switch {
	case r.Forms&(repair.ChainedAllocation|repair.AlignedSaves) != 0:
		return "MASM has no directive for a chained record"
	case r.Forms&repair.OddVectorSave != 0:
		return ".savexmm128 takes no such offset"
	}
	return ""
}
