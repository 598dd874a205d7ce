package jit_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/jit"
)

func ExampleTable() {
	region := make([]byte, 4096) // in a real JIT, executable memory
	table, err := jit.NewTable(region, 3072)
	if err != nil {
		log.Fatal(err)
	}
	record := []byte{1, 4, 1, 0, 4, 0x42, 0, 0}
	for _, begin := range []uint32{64, 0} {
		if _, err := table.Add(begin, begin+32, record); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(table.Functions())
	// Output: [{0 32 3072} {64 96 3072}]
}

func ExampleDerive() {
	code := []byte{
		0x53,                   // push rbx
		0x48, 0x83, 0xec, 0x20, // sub rsp, 0x20
		0xff, 0xd1, // call rcx
		0x48, 0x83, 0xc4, 0x20, // add rsp, 0x20
		0x5b, // pop rbx
		0xc3, // ret
	}
	pieces, err := jit.Derive(code)
	if err != nil {
		log.Fatal(err)
	}
	region := make([]byte, 4096) // in a real JIT, executable memory
	table, err := jit.NewTable(region, 3072)
	if err != nil {
		log.Fatal(err)
	}
	copy(region[64:], code)
	entries, err := table.AddPieces(64, pieces)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v: % x\n", entries, region[3072:3080])
	// Output: [{64 77 3072}]: 01 05 02 00 05 32 01 30
}
