package main

import (
	"errors"
	"fmt"
	"syscall"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/windows"

	"github.com/unwind64/unwind64/jit"
	"github.com/unwind64/unwind64/xdata"
)

const protection = mmap.RDWR | mmap.EXEC

var (
	ntdll          = windows.NewLazySystemDLL("ntdll.dll")
	captureContext = ntdll.NewProc("RtlCaptureContext")
	lookupEntry    = ntdll.NewProc("RtlLookupFunctionEntry")
	virtualUnwind  = ntdll.NewProc("RtlVirtualUnwind")
)

// context is the part of Windows' CONTEXT that matters here.
type context struct {
	_   [0x78]byte
	gpr [16]uint64
	rip uint64
}

func demonstrate(table *jit.Table, region []byte, first uint32) error {
	const above, below, scratch = 0x200, 0x80, 0x1000
	address := func(offset uint32) uintptr { return uintptr(unsafe.Pointer(&region[offset])) }
	c := (*context)(unsafe.Pointer(&region[scratch])) // aligned, and never moved

	// show runs the function at an offset, and has the system unwind its frame while that is live.
	show := func(when string, offset uint32) {
		visit := windows.NewCallback(func(returnAddress, callersRBX uintptr) uintptr {
			fmt.Printf("%s: %s\n", when, unwindOnce(c, returnAddress, callersRBX))
			return 0
		})
		_, _, _ = syscall.SyscallN(address(offset), address(scratch), captureContext.Addr(), visit)
	}

	if err := table.Register(); err != nil {
		return err
	}
	show("registered", first)
	for _, offset := range []uint32{above, below} {
		if err := install(table, region, offset); err != nil {
			return err
		}
		if err := table.Register(); err != nil {
			return err
		}
		show(fmt.Sprintf("added at %#x", offset), offset)
	}
	if err := errors.Join(table.Remove(above), table.Register()); err != nil {
		return err
	}
	show("taken out", above)
	const overlapping = above + 4
	if err := errors.Join(install(table, region, overlapping), table.Register()); err != nil {
		return err
	}
	show("recompiled", overlapping)
	if err := table.Unregister(); err != nil {
		return err
	}
	show("removed", first)
	return nil
}

func unwindOnce(c *context, returnAddress, callersRBX uintptr) string {
	var base, handlerData, frame uintptr
	entry, _, _ := lookupEntry.Call(uintptr(c.rip), uintptr(unsafe.Pointer(&base)), 0)
	if entry == 0 {
		return "the system finds no entry"
	}
	_, _, _ = virtualUnwind.Call(0, base, uintptr(c.rip), entry, uintptr(unsafe.Pointer(c)),
		uintptr(unsafe.Pointer(&handlerData)), uintptr(unsafe.Pointer(&frame)), 0)
	if c.rip != uint64(returnAddress) || c.gpr[xdata.RBX] != uint64(callersRBX) {
		return "the system unwinds to the wrong caller"
	}
	return "the system unwinds to the caller"
}
