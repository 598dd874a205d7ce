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
