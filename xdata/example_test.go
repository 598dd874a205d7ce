package xdata_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/xdata"
)

func ExampleBuilder() {
	var b xdata.Builder
	b.Push(1, xdata.RBX) // after push rbx
	b.Alloc(5, 0x20)     // after sub rsp, 0x20
	b.EndProlog(5)
	record, err := b.Append(nil, 64)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% x\n", record)
	// Output: 01 05 02 00 05 32 01 30
}

func ExampleInfo_Decode() {
	var info xdata.Info
	if _, err := info.Decode([]byte{0x01, 0x04, 0x01, 0x00, 0x04, 0x42, 0x00, 0x00}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(info.Ops[0].Kind.Name(info.Version), info.Ops[0].Value)
	// Output: ALLOC_SMALL 40
}
