package minidump_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/minidump"
)

func ExampleOpen() {
	dump, err := minidump.Open("../examples/crash.dmp")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s ended with %#x\n", dump.Modules[0].Name(), dump.Exception.Code)
	_ = dump.Close()
	// Output: crash.exe ended with 0xc0000005
}
