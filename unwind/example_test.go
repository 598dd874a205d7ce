package unwind_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
)

func ExampleWalker_Addresses() {
	image, err := pecoff.Open("../examples/crash.exe")
	if err != nil {
		log.Fatal(err)
	}
	// A profiler would take the registers and a copy of the stack from a suspended thread.
	dump, err := minidump.Open("../examples/crash.dmp")
	if err != nil {
		log.Fatal(err)
	}
	top := unwind.Context{RIP: dump.Exception.Context.RIP}
	copy(top.GPR[:], dump.Exception.Context.GPR[:])

	modules := unwind.NewMappings(
		unwind.Mapping{Base: dump.Modules[0].Base, Size: uint64(image.Size()), Module: unwind.NewModule(image)},
	)
	frames, stop := unwind.NewWalker(modules, unwind.Options{MaxFrames: 3}).Addresses(nil, &top, dump)
	for _, f := range frames {
		fmt.Println(f.Method, f.Guess)
	}
	fmt.Println(stop)
	_, _ = image.Close(), dump.Close()
	// Output:
	// context false
	// leaf false
	// unwind_table false
	// frame_limit
}

func ExampleModule_Rule() {
	image, err := pecoff.Open("../testdata/faults.dll")
	if err != nil {
		log.Fatal(err)
	}
	module := unwind.NewModule(image)
	const rva = 0x1024 // in a function that allocates 0x38 bytes, and whose record says 0x28
	fmt.Println(module.Rule(rva, unwind.Options{Strict: true}))
	fmt.Println(module.Rule(rva, unwind.Options{}))
	_ = image.Close()
	// Output:
	// cfa=rsp+0x30 unwind_table <nil>
	// cfa=rsp+0x40 code_analysis <nil>
}

func ExampleModule_Describe() {
	image, err := pecoff.Open("../testdata/faults.dll")
	if err != nil {
		log.Fatal(err)
	}
	d, err := unwind.NewModule(image).Describe(0x1024, unwind.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s by %s, guess: %t\n", d.Rule, d.Method, d.Guess)
	_ = image.Close()
	// Output: cfa=rsp+0x40 by code_analysis, guess: false
}

func ExampleNewMappings() {
	// Windows lists modules in the order in which it loaded them.
	modules := unwind.NewMappings(
		unwind.Mapping{Base: 0x7ff8_0000_0000, Size: 0x20_0000},
		unwind.Mapping{Base: 0x1_4000_0000, Size: 0x8000},
	)
	mapping, ok := modules.Find(0x7ff8_0000_1234)
	fmt.Printf("%#x %t\n", mapping.Base, ok)
	// Output: 0x7ff800000000 true
}
