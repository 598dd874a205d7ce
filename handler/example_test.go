package handler_test

import (
	"fmt"
	"log"

	"github.com/unwind64/unwind64/handler"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

func ExampleDecoder() {
	file, err := pecoff.Open("../testdata/gcc.dll")
	if err != nil {
		log.Fatal(err)
	}
	decoder := handler.NewDecoder(file, nil)
	for _, entry := range file.Functions() {
		var info xdata.Info
		size, err := info.Decode(file.Bytes(entry.UnwindInfo))
		if err != nil || !info.HasHandler() {
			continue
		}
		data, err := decoder.Decode(entry, info.Handler, entry.UnwindInfo+uint32(size))
		if err != nil {
			log.Fatal(err)
		}
		for _, action := range data.Scopes[0].Actions {
			fmt.Println(action.Kind, action.Type)
		}
	}
	_ = file.Close()
	// Output:
	// catch shop::OutOfStock
	// catch int
	// catch ...
}
