//go:build linux && amd64

package main

import (
	"encoding/binary"
	"unicode/utf16"
)

// The dump is written without unwind64's own code, so that one mistake cannot pass on both sides.

const (
	signature = 0x504d444d // "MDMP"
	version   = 0xa793

	threadListStream = 3
	moduleListStream = 4
	memoryListStream = 5
	systemInfoStream = 7
)

type location struct{ Size, RVA uint32 }

type memoryRange struct {
	Start uint64
	Data  location
}

type dumpThread struct {
	ID      uint32
	_       [20]byte
	Stack   memoryRange
	Context location
}

type dumpModule struct {
	Base                        uint64
	Size, Checksum, Stamp, Name uint32
	_                           [52]byte
	CodeView                    location
	_                           [24]byte
}

type dumpContext struct {
	_     [48]byte
	Flags uint32
	_     [68]byte
	GPR   [16]uint64
	RIP   uint64
	_     [160]byte
	XMM   [32]uint64
	_     [560]byte
}

type systemInfo struct {
	Architecture, Level, Revision              uint16
	Processors, ProductType                    uint8
	Major, Minor, Build, Platform, ServicePack uint32
	_                                          [28]byte
}

type stream struct {
	Type uint32
	Data location
}

// minidump lays the samples out as the threads of one Windows AMD64 minidump.
func minidump(mods []module, samples []sample) []byte {
	const headerSize, streamCount = 32, 4
	file := make([]byte, headerSize+12*streamCount)
	put := func(values ...any) location {
		file = append(file, make([]byte, -len(file)&7)...)
		start := len(file)
		for _, v := range values {
			file, _ = binary.Append(file, le, v)
		}
		return location{uint32(len(file) - start), uint32(start)}
	}
	text := func(s string) uint32 {
		units := utf16.Encode([]rune(s))
		return put(uint32(2*len(units)), units, uint16(0)).RVA
	}

	var modules []dumpModule
	for _, m := range mods {
		entry := dumpModule{Base: m.base, Size: uint32(m.size), Stamp: m.stamp, Name: text(m.path)}
		if m.codeView != nil {
			entry.CodeView = put(m.codeView)
		}
		modules = append(modules, entry)
	}
	var threads []dumpThread
	var stacks []memoryRange
	for i, s := range samples {
		const controlIntegerFloat = 0x10000b
		stack := memoryRange{s.gpr[rsp], put(s.stack)}
		context := put(dumpContext{Flags: controlIntegerFloat, GPR: s.gpr, RIP: s.rip, XMM: s.xmm})
		threads = append(threads, dumpThread{ID: uint32(i + 1), Stack: stack, Context: context})
		stacks = append(stacks, stack)
	}
	system := systemInfo{ // Windows 10 on AMD64
		Architecture: 9, Level: 6, Processors: 2, ProductType: 1,
		Major: 10, Build: 19041, Platform: 2, ServicePack: text(""),
	}
	directory := [streamCount]stream{
		{systemInfoStream, put(system)},
		{threadListStream, put(uint32(len(threads)), threads)},
		{moduleListStream, put(uint32(len(modules)), modules)},
		{memoryListStream, put(uint32(len(stacks)), stacks)},
	}
	_, _ = binary.Encode(file, le, [4]uint32{signature, version, streamCount, headerSize})
	_, _ = binary.Encode(file[headerSize:], le, directory)
	return file
}
