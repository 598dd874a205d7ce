package jit

import (
	"cmp"
	"errors"
	"runtime"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/windows"

	"github.com/unwind64/unwind64/xdata"
)

var (
	ntdll       = windows.NewLazySystemDLL("ntdll.dll")
	addTable    = ntdll.NewProc("RtlAddGrowableFunctionTable")
	growTable   = ntdll.NewProc("RtlGrowFunctionTable")
	deleteTable = ntdll.NewProc("RtlDeleteGrowableFunctionTable")
)

// A registration is a table that Windows holds a pointer to.
type registration struct {
	handle  uintptr
	entries mmap.MMap // outside the Go heap, so that it is neither moved nor freed
	count   int
	region  *runtime.Pinner // in case the region is Go's own memory
}

func register(region []byte, functions []xdata.Function) (registration, error) {
	const leastCapacity = 256
	if err := cmp.Or(addTable.Find(), growTable.Find(), deleteTable.Find()); err != nil {
		return registration{}, err
	}
	capacity := max(2*len(functions), leastCapacity)
	entries, err := mmap.MapRegion(nil, capacity*xdata.FunctionSize, mmap.RDWR, mmap.ANON, 0)
	if err != nil {
		return registration{}, err
	}
	r := registration{entries: entries, region: new(runtime.Pinner)}
	r.region.Pin(&region[0])
	r.store(functions)
	base := uintptr(unsafe.Pointer(&region[0]))
	status, _, _ := addTable.Call(uintptr(unsafe.Pointer(&r.handle)), uintptr(unsafe.Pointer(&entries[0])),
		uintptr(r.count), uintptr(capacity), base, base+uintptr(len(region)))
	if status := windows.NTStatus(status); status != windows.STATUS_SUCCESS {
		r.region.Unpin()
		return registration{}, errors.Join(status, entries.Unmap())
	}
	return r, nil
}

func (r *registration) store(functions []xdata.Function) {
	for ; r.count < len(functions); r.count++ {
		functions[r.count].Append(r.entries[:r.count*xdata.FunctionSize])
	}
}

// grow shows Windows the entries that were appended, and reports whether there was room.
func (r *registration) grow(functions []xdata.Function) bool {
	if len(functions)*xdata.FunctionSize > len(r.entries) {
		return false
	}
	r.store(functions)
	_, _, _ = growTable.Call(r.handle, uintptr(r.count)) // it has no result
	return true
}

func (r *registration) remove() error {
	if r.entries == nil {
		return nil
	}
	_, _, _ = deleteTable.Call(r.handle) // it has no result
	r.region.Unpin()
	err := r.entries.Unmap()
	*r = registration{}
	return err
}
