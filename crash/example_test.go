package crash_test

import (
	"context"
	"fmt"
	"log"

	"github.com/unwind64/unwind64/crash"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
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

func ExampleProcessor_OpenNames() {
	processor, err := crash.NewProcessor(crash.Options{})
	if err != nil {
		log.Fatal(err)
	}
	names, err := processor.OpenNames(context.Background(), "../examples/crash.exe")
	if err != nil {
		log.Fatal(err)
	}
	symbol, err := names.At(0x1007)
	if err != nil || symbol == nil {
		log.Fatal("no name: ", err)
	}
	for _, inline := range symbol.Inlines {
		fmt.Println(inline.Function, inline.Line, "inlined in")
	}
	fmt.Println(symbol.Function, symbol.Line)
	_ = names.Close()
	// Output:
	// add_to_total 12 inlined in
	// add_item 17
}

func ExampleUnwindContext() {
	dump, err := minidump.Open("../examples/crash.dmp")
	if err != nil {
		log.Fatal(err)
	}
	image, err := pecoff.Open("../examples/crash.exe")
	if err != nil {
		log.Fatal(err)
	}
	base := dump.Modules[0].Base
	modules := unwind.Mappings{{Base: base, Size: uint64(image.Size()), Module: unwind.NewModule(image)}}

	top := crash.UnwindContext(dump.Exception.Context)
	frames, _ := unwind.NewWalker(modules, unwind.Options{MaxFrames: 4}).Addresses(nil, &top, dump)
	for _, frame := range frames {
		fmt.Printf("crash.exe+%#x\n", frame.RIP-base)
	}
	_, _ = image.Close(), dump.Close()
	// Output:
	// crash.exe+0x1007
	// crash.exe+0x1048
	// crash.exe+0x1075
	// crash.exe+0x109e
}
