package verify_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/verify"
)

func ExampleFunction() {
	code := []byte{0x56, 0x31, 0xf6, 0x5e, 0xc3} // push rsi; xor esi, esi; pop rsi; ret
	record := []byte{1, 1, 1, 0, 1, 0x30, 0, 0}  // says push rbx
	report, err := verify.Function(code, record)
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range report.Findings {
		fmt.Printf("%s: %s\n", f.Rule, f.Message)
	}
	// Output: wrong-register: the table says rbx is saved at [cfa-0x10]; the code saves rsi there
}
