package xdata

import (
	"bytes"
	"strings"
	"testing"
)

var parent = Function{0x1000, 0x1040, 0x3000}

func build(version uint8, size int, directives func(*Builder)) ([]byte, error) {
	var b Builder
	b.Reset(version)
	directives(&b)
	return b.Append(nil, size)
}

func TestBuilder(t *testing.T) {
	for want, c := range map[string]struct {
		version    uint8
		size       int
		directives func(*Builder)
	}{
		"01 01 02 00 01 02 00 1a": {1, 2, func(b *Builder) { b.MachineFrame(0, true); b.Alloc(1, 8); b.EndProlog(1) }},
		"21 05 02 25 05 68 05 00 00100000 40100000 00300000": {1, 9, func(b *Builder) {
			b.Chain(parent, RBP, 32)
			b.SaveXMM(5, XMM6, 0x50)
			b.EndProlog(5)
		}},
		"09 00 00 00 00200000 02000000 " +
			"01000000 02000000 01000000 03000000 01000000 02000000 04000000 00000000": {1, 9, func(b *Builder) {
			b.Handler(0x2000, FlagExceptionHandler, nil)
			b.Scope(1, 2, 1, 3)
			b.Scope(1, 2, 4, 0)
		}},
		"02 07 06 00 04 16 1b 06 07 32 03 30 02 70 01 60": {2, 0x3a, func(b *Builder) {
			b.Push(1, RSI)
			b.Push(2, RDI)
			b.Push(3, RBX)
			b.Alloc(7, 0x20)
			b.EndProlog(7)
			for _, at := range []int{0x1f, 0x36} {
				b.BeginEpilog(at)
				b.EndEpilog(at + 3)
			}
		}},
		"03 05 08 42 01 00 10 fa ff 00 00 05 00 04 00 fa ff 38 1c 00": {3, 18, func(b *Builder) {
			b.Push(0, RBX)
			b.Alloc(1, 0x20)
			b.EndProlog(5)
			for _, at := range []int{6, 12} {
				b.BeginEpilog(at)
				b.Alloc(at, 0x20)
				b.Push(at+4, RBX)
				b.EndEpilog(at + 5)
			}
		}},
		"43 00 04 02 01 06 00 00 00 60 b4 f7": {3, 300, func(b *Builder) {
			b.Push2(0, R30, R31)
			b.Push2(6, R16+1, R16+6)
			b.EndProlog(256)
		}},
	} {
		if got, err := build(c.version, c.size, c.directives); err != nil || !bytes.Equal(got, unhex(want)) {
			t.Errorf("got % x, %v; want %s", got, err, want)
		}
	}
}

func TestBuilderRefusals(t *testing.T) {
	for want, directives := range map[string]func(*Builder){
		"over the limit of 255 bytes; shorten it":   func(b *Builder) { b.EndProlog(256) },
		"not a positive multiple of 8; round it up": func(b *Builder) { b.Alloc(4, 12) },
		"not a multiple of 16; move its slot":       func(b *Builder) { b.SaveXMM(4, XMM6, 8) },
		"over the limit of 240; point the frame":    func(b *Builder) { b.SetFrame(4, RBP, 256) },
		"r16 does not exist before version 3; use":  func(b *Builder) { b.Push(3, R16) },
		"offsets may not go back":                   func(b *Builder) { b.Push(3, RBX); b.Push(2, RSI) },
		"the prolog has no end":                     func(b *Builder) { b.Push(1, RBX) },
		"a scope needs a handler":                   func(b *Builder) { b.Scope(1, 2, 1, 3) },
		"cannot have a handler; give it to the primary": func(b *Builder) {
			b.Chain(parent, RAX, 0)
			b.Handler(1, FlagUnwindHandler, nil)
		},
		"cannot push, allocate or set the frame": func(b *Builder) {
			b.Chain(parent, RAX, 0)
			b.Push(1, RBX)
			b.EndProlog(1)
		},
		"over version 2's limit of 4095; start": func(b *Builder) { b.EndProlog(0); b.BeginEpilog(1); b.EndEpilog(1) },
		"256 slots, over the limit of 255; move": func(b *Builder) {
			for range 128 {
				b.SaveReg(1, RBX, 8)
			}
			b.EndProlog(1)
		},
	} {
		if got, err := build(2, 5000, directives); err == nil || got != nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}

func TestBuildingAllocatesNothing(t *testing.T) {
	var b Builder
	buffer := make([]byte, 0, 64)
	for version := uint8(1); version <= 3; version++ {
		allocations := testing.AllocsPerRun(10, func() {
			b.Reset(version)
			b.Push(1, RBP)
			b.Alloc(5, 0x20)
			b.SetFrame(10, RBP, 0x20)
			b.SaveXMM(15, XMM6, 0x10)
			b.EndProlog(20)
			b.BeginEpilog(40)
			b.Push(40, RBP)
			b.EndEpilog(41)
			b.Handler(0x2000, FlagExceptionHandler, nil)
			b.Scope(20, 30, 1, 35)
			buffer, _ = b.Append(buffer[:0], 42)
		})
		if allocations != 0 || len(buffer) == 0 {
			t.Errorf("version %d: %v allocations for %d bytes", version, allocations, len(buffer))
		}
	}
}

func TestEpilogToParent(t *testing.T) {
	toParent := func(b *Builder) {
		b.Alloc(0, 32)
		b.EndProlog(4)
		b.BeginEpilog(4)
		b.Alloc(4, 32)
		b.EndEpilogToParent(8)
	}
	chained := func(b *Builder) {
		b.Chain(parent, 0, 0)
		toParent(b)
	}
	record, err := build(3, 10, chained)
	if err != nil {
		t.Fatal(err)
	}
	var info Info
	if _, err := info.Decode(record); err != nil {
		t.Fatal(err)
	}
	if len(info.Epilogs) != 1 || !info.Epilogs[0].ToParent || info.Epilogs[0].Start(Function{End: 10}) != 4 {
		t.Errorf("got the epilogs %+v, want one at 4 that ends in the parent", info.Epilogs)
	}
	if _, err := build(2, 10, chained); err == nil || !strings.Contains(err.Error(), "only version 3") {
		t.Errorf("in version 2: got %v", err)
	}
	if _, err := build(3, 10, toParent); err == nil || !strings.Contains(err.Error(), "parent") {
		t.Errorf("with no chain: got %v", err)
	}
}
