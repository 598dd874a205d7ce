package pecoff_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/pecoff"
)

func ExampleOpen() {
	file, err := pecoff.Open("../examples/crash.exe")
	if err != nil {
		log.Fatal(err)
	}
	first := file.Functions()[0]
	fmt.Println(file.SectionAt(first.Begin).Name, file.SectionAt(first.UnwindInfo).Name)
	_ = file.Close()
	// Output: .text .rdata
}
