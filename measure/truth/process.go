//go:build linux && amd64

package main

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// Offsets in Windows' structures.
const (
	tebStackBase         = 0x08
	tebStackLimit        = 0x10
	tebPEB               = 0x60
	tebDeallocationStack = 0x1478
	pebLoader            = 0x18
	loaderModules        = 0x10

	entryBase       = 0x30 // of an LDR_DATA_TABLE_ENTRY
	entryPathLength = 0x48
	entryPath       = 0x50

	dosNewHeader = 0x3c
	peTimeStamp  = 8 // from the PE signature
	peEntryPoint = 40
	peImageSize  = 80
	peDebug      = 184

	debugType      = 12 // of an IMAGE_DEBUG_DIRECTORY
	debugDataSize  = 16
	debugDataRVA   = 20
	debugEntrySize = 28
)

type module struct {
	path       string
	base, size uint64
	stamp      uint32
	codeView   []byte
}

func (m module) name() string { return m.path[strings.LastIndexByte(m.path, '\\')+1:] }

// stack returns the bounds of the thread's Windows stack.
func (t *tracee) stack() (low, high uint64) {
	return t.u64(t.regs.Gs_base + tebDeallocationStack), t.u64(t.regs.Gs_base + tebStackBase)
}

// stackLimit returns the lowest address of the stack that is committed.
func (t *tracee) stackLimit() uint64 { return t.u64(t.regs.Gs_base + tebStackLimit) }

func (t *tracee) peHeader(base uint64) uint64 { return base + uint64(t.u32(base+dosNewHeader)) }

func (t *tracee) entryPoint(base uint64) uint64 {
	return base + uint64(t.u32(t.peHeader(base)+peEntryPoint))
}

// modules reads the loader's list, which starts with the program.
func (t *tracee) modules() []module {
	loader := t.u64(t.u64(t.regs.Gs_base+tebPEB) + pebLoader)
	if loader == 0 {
		return nil
	}
	var list []module
	head := loader + loaderModules
	for entry := t.u64(head); entry != head && entry != 0; entry = t.u64(entry) {
		raw := t.read(t.u64(entry+entryPath), uint64(t.u32(entry+entryPathLength)&0xffff))
		path := make([]uint16, len(raw)/2)
		_, _ = binary.Decode(raw, le, path) // the sizes match
		base := t.u64(entry + entryBase)
		list = append(list, module{
			path:     string(utf16.Decode(path)),
			base:     base,
			size:     uint64(t.u32(t.peHeader(base) + peImageSize)),
			stamp:    t.u32(t.peHeader(base) + peTimeStamp),
			codeView: t.codeView(base),
		})
	}
	return list
}

func (t *tracee) codeView(base uint64) []byte {
	const typeCodeView = 2
	directory := t.peHeader(base) + peDebug
	start := base + uint64(t.u32(directory))
	end := start + uint64(t.u32(directory+4))
	for entry := start; entry+debugEntrySize <= end; entry += debugEntrySize {
		if rva := t.u32(entry + debugDataRVA); rva != 0 && t.u32(entry+debugType) == typeCodeView {
			return t.read(base+uint64(rva), uint64(t.u32(entry+debugDataSize)))
		}
	}
	return nil
}
