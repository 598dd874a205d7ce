// Command jit generates a function, builds its unwind record and verifies it.
// On Windows it also registers it, and has the system unwind through it.
package main

import (
	"fmt"
	"log"

	"github.com/edsrzf/mmap-go"

	"github.com/unwind64/unwind64/jit"
	"github.com/unwind64/unwind64/verify"
	"github.com/unwind64/unwind64/xdata"
)

const (
	regionSize = 64 << 10
	recordsAt  = 60 << 10
)

// generate returns the code and record of a function f(context, capture, visit).
// It calls capture(context), and then visit with its own return address and its caller's RBX.
func generate() (code, record []byte, err error) {
	var b xdata.Builder
	emit := func(instruction ...byte) int {
		code = append(code, instruction...)
		return len(code)
	}
	b.Push(emit(0x53), xdata.RBX)               // push rbx
	b.Alloc(emit(0x48, 0x83, 0xec, 0x20), 0x20) // sub rsp, 0x20
	b.EndProlog(len(code))
	emit(0x4c, 0x89, 0xc3)             // mov rbx, r8
	emit(0xff, 0xd2)                   // call rdx
	emit(0x48, 0x8b, 0x4c, 0x24, 0x28) // mov rcx, [rsp+0x28]
	emit(0x48, 0x8b, 0x54, 0x24, 0x20) // mov rdx, [rsp+0x20]
	emit(0xff, 0xd3)                   // call rbx
	emit(0x48, 0x83, 0xc4, 0x20)       // add rsp, 0x20
	emit(0x5b)                         // pop rbx
	emit(0xc3)                         // ret
	record, err = b.Append(nil, len(code))
	return code, record, err
}

// install generates the function at an offset in the region, and adds it to the table.
func install(table *jit.Table, region []byte, offset uint32) error {
	code, record, err := generate()
	if err != nil {
		return err
	}
	copy(region[offset:], code)
	_, err = table.Add(offset, offset+uint32(len(code)), record)
	return err
}

func run() error {
	region, err := mmap.MapRegion(nil, regionSize, protection, mmap.ANON, 0)
	if err != nil {
		return err
	}
	defer region.Unmap() //nolint:errcheck // the program ends here
	table, err := jit.NewTable(region, recordsAt)
	if err != nil {
		return err
	}
	const first = 0x100
	if err := install(table, region, first); err != nil {
		return err
	}
	fmt.Printf("record: % x\n", table.Bytes(table.Functions()[0].UnwindInfo)[:8])

	report, err := verify.Check(table, verify.Options{})
	if err != nil {
		return err
	}
	fmt.Printf("%d verified, %d findings\n", report.Verified, len(report.Findings))
	return demonstrate(table, region, first)
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
