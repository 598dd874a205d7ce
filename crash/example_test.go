package crash_test

import (
	"context"
	"fmt"
	"log"

	"github.com/unwind64/unwind64/crash"
)

func ExampleProcessor() {
	processor, err := crash.NewProcessor(crash.Options{SymbolPaths: []string{"../examples"}})
	if err != nil {
		log.Fatal(err)
	}
	report, err := processor.ProcessFile(context.Background(), "../examples/crash.dmp")
	if err != nil {
		log.Fatal(err)
	}
	for _, frame := range report.Threads[report.Crash.Thread].Frames {
		if frame.Symbol != nil {
			fmt.Println(frame.Symbol.Function, frame.Symbol.Line)
		}
	}
	_ = processor.Close()
	// Output:
	// add_item 17
	// fill_basket 24
	// check_out 30
	// main 35
}
