//go:build !windows || !amd64

package main

import (
	"fmt"

	"github.com/edsrzf/mmap-go"

	"github.com/unwind64/unwind64/jit"
)

const protection = mmap.RDWR

func demonstrate(*jit.Table, []byte, uint32) error {
	fmt.Println("registering it needs x64 Windows")
	return nil
}
