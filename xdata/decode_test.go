package xdata

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.NewReplacer(" ", "", "|", "").Replace(s))
	if err != nil {
		panic(err)
	}
	return b
}

// sketch writes a record on one line.
func sketch(info *Info) string {
	var s strings.Builder
	list := func(ops []Op) {
		for _, op := range ops {
			fmt.Fprintf(&s, " %x:%s", op.Offset, op.Kind.Name(info.Version))
			if op.Reg != 0 {
				fmt.Fprintf(&s, ",%s", op.Reg)
			}
			if op.Reg2 != 0 {
				fmt.Fprintf(&s, ",%s", op.Reg2)
			}
			if op.Value != 0 {
				fmt.Fprintf(&s, ",%x", op.Value)
			}
		}
	}
	fmt.Fprintf(&s, "prolog %x", info.PrologSize)
	list(info.Ops)
	for _, e := range info.Epilogs {
		fmt.Fprintf(&s, "; epilog %x+%x", e.Offset, e.Size)
		list(e.Ops)
	}
	if info.HasHandler() {
		fmt.Fprintf(&s, "; handler %x", info.Handler)
	}
	if info.IsChained() {
		fmt.Fprintf(&s, "; chained %x", info.Chained)
	}
	return s.String()
}

const (
	xmmSaves = " 49:SAVE_XMM128,xmm15,c0 40:SAVE_XMM128,xmm14,b0 37:SAVE_XMM128,xmm13,a0" +
		" 2e:SAVE_XMM128,xmm12,90 25:SAVE_XMM128,xmm11,80" +
		" 1f:SAVE_XMM128,xmm10,70 19:SAVE_XMM128,xmm9,60 13:SAVE_XMM128,xmm8,50 e:SAVE_XMM128,xmm7,40 9:SAVE_XMM128,xmm6,30"
	xmmLoads = " 0:SAVE_XMM128,xmm15,c0 9:SAVE_XMM128,xmm14,b0 12:SAVE_XMM128,xmm13,a0" +
		" 1b:SAVE_XMM128,xmm12,90 24:SAVE_XMM128,xmm11,80" +
		" 2d:SAVE_XMM128,xmm10,70 33:SAVE_XMM128,xmm9,60 39:SAVE_XMM128,xmm8,50" +
		" 3f:SAVE_XMM128,xmm7,40 44:SAVE_XMM128,xmm6,30"
)

var vectors = map[string]string{
	"01 04 01 00 04 42 00 00": "prolog 4 4:ALLOC_SMALL,28",
	"01 0a 04 00 0a 34 06 00 0a 32 06 70": "prolog a a:SAVE_NONVOL,rbx,30 a:ALLOC_SMALL,20" +
		" 6:PUSH_NONVOL,rdi",
	"01 04 02 05 04 03 01 50":                            "prolog 4 4:SET_FPREG,rbp 1:PUSH_NONVOL,rbp",
	"21 05 02 00 05 68 05 00 00100000 40100000 00300000": "prolog 5 5:SAVE_XMM128,xmm6,50; chained {1000 1040 3000}",
	"19 18 02 00 09 f2 02 30 00200000":                   "prolog 18 9:ALLOC_SMALL,80 2:PUSH_NONVOL,rbx; handler 2000",
	"01 09 05 00 09 11 00 00 10 00 02 01 ff ff 00 00":    "prolog 9 9:ALLOC_LARGE,100000 2:ALLOC_LARGE,7fff8",
	"01 09 06 00 09 f9 10 00 10 00 02 c5 08 00 08 00": "prolog 9 9:SAVE_XMM128_FAR,xmm15,100010" +
		" 2:SAVE_NONVOL_FAR,r12,80008",
	"01 00 02 00 00 0a 00 1a":                         "prolog 0 0:PUSH_MACHFRAME 0:PUSH_MACHFRAME,1",
	"01 08 05 00 08 66 02 00 04 77 00 01 00 00 00 00": "prolog 8 8:SAVE_XMM,xmm6,10 4:SAVE_XMM_FAR,xmm7,100",
	"01 08 03 f5 08 0b 20 00 00 00 00 00":             "prolog 8 8:SET_FPREG_LARGE,rbp,200",

	// Oddities: a filled pad, filled info fields, a frame offset with no register, a chain with handler flags.
	"01 04 01 20 04 42 aa bb":                         "prolog 4 4:ALLOC_SMALL,28",
	"c1 04 05 25 04 23 03 51 08 00 00 00 00 7a 00 00": "prolog 4 4:SET_FPREG,rbp,20 3:ALLOC_LARGE,8 0:PUSH_MACHFRAME,1",
	"39 00 00 00 00100000 40100000 00300000":          "prolog 0; chained {1000 1040 3000}",

	"02 02 04 00 03 16 00 06 02 60 01 70": "prolog 2 2:PUSH_NONVOL,rsi 1:PUSH_NONVOL,rdi; epilog -3+3",
	"02 04 03 00 01 06 02 06 04 42":       "prolog 4 4:ALLOC_SMALL,28; epilog -2+1",
	"02 07 06 00 04 16 1b 06 07 32 03 30 02 70 01 60": "prolog 7" +
		" 7:ALLOC_SMALL,20 3:PUSH_NONVOL,rbx 2:PUSH_NONVOL,rdi 1:PUSH_NONVOL,rsi; epilog -4+4; epilog -1b+4",
	"02 00 02 00 09 06 75 c6":                         "prolog 0; epilog -c75+9",
	"02 00 02 00 02 06 02 06":                         "prolog 0; epilog -2+2",
	"02 00 06 00 01 f6 00 06 09 06 01 37 01 02 03 04": "prolog 0 1:SPARE_CODE,4030201; epilog -1+1",

	"03 04 01 01 | 00 | 48":       "prolog 4 0:ALLOC_SMALL,28",
	"03 19 02 02 | 15 14 | 58 08": "prolog 19 15:ALLOC_SMALL,30 14:ALLOC_SMALL,8",
	"03 09 0b 44 | 05 03 02 00 | 20 f3 ff 00 00 08 00 04 06 07 | 00 f3 ff | 38 44 0c 14 00": "prolog 9" +
		" 5:ALLOC_SMALL,20 3:PUSH,r8 2:PUSH,rcx 0:PUSH,rdx" +
		"; epilog -d+9 0:ALLOC_SMALL,20 4:PUSH,r8 6:PUSH,rcx 7:PUSH,rdx" +
		"; epilog -1a+9 0:ALLOC_SMALL,20 4:PUSH,r8 6:PUSH,rcx 7:PUSH,rdx",
	"03 52 20 2c | 49 40 37 2e 25 1f 19 13 0e 09 02 00 | 60 ae ff 00 00 51 00 09 12 1b 24 2d 33 39 3f 44 49 50 |" +
		"fa 0c 00 ea 0b 00 da 0a 00 ca 09 00 ba 08 00 aa 07 00 9a 06 00 8a 05 00 7a 04 00" +
		" 6a 03 00 02 1a 00 1c": "prolog 52" + xmmSaves +
		" 2:ALLOC_LARGE,d0 0:PUSH,rbx; epilog -52+52" + xmmLoads + " 49:ALLOC_LARGE,d0 50:PUSH,rbx",
	"03 06 0a 43 | 02 01 00 | 08 fa ff 02 00 01 00 | 08 fa ff 01 00 01 00 | 38 3c 1c": "prolog 6" +
		" 2:ALLOC_SMALL,20 1:PUSH,rdi 0:PUSH,rbx" +
		"; epilog -6+2 0:PUSH,rbx; epilog -c+2 0:PUSH,rdi",
	"43 09 08 22 | 01 05 01 00 00 | 10 0a 01 00 00 05 00 04 | 38 1c 00": "prolog 109 105:ALLOC_SMALL,20" +
		" 0:PUSH,rbx; epilog 10a+6 0:ALLOC_SMALL,20 4:PUSH,rbx",
	"03 05 09 42 | 01 00 | 12 f6 fe 00 00 09 01 00 00 08 01 | 02 f6 fe | 38 1c": "prolog 5 1:ALLOC_SMALL,20 0:PUSH,rbx" +
		"; epilog -10a+10a 0:ALLOC_SMALL,20 108:PUSH,rbx; epilog -214+10a 0:ALLOC_SMALL,20 108:PUSH,rbx",
	"03 05 08 42 | 01 00 | 10 fa ff 00 00 05 00 04 | 00 fa ff | 38 1c 00": "prolog 5 1:ALLOC_SMALL,20 0:PUSH,rbx" +
		"; epilog -6+6 0:ALLOC_SMALL,20 4:PUSH,rbx; epilog -c+6 0:ALLOC_SMALL,20 4:PUSH,rbx",
	"0b 16 0b 25 | 11 0d 07 01 00 | 20 ee ff 02 00 11 00 04 0a 10 | " +
		"00 25 38 67 e0 73 2c | 00 00 00 20 00 00": "prolog 16" +
		" 11:SET_FPREG,rbp,20 d:ALLOC_SMALL,20" +
		" 7:PUSH_CONSECUTIVE_2,r12,r13 1:PUSH2,r15,r14 0:PUSH,rbp" +
		"; epilog -12+12 0:ALLOC_SMALL,20 4:PUSH_CONSECUTIVE_2,r12,r13 a:PUSH2,r15,r14 10:PUSH,rbp; handler 2000",
	"23 00 04 20 | 08 fb ff 00 00 04 00 | 48 | 00 10 00 00 40 10 00 00 00 30 00 00": "prolog 0" +
		"; epilog -5+5 0:ALLOC_SMALL,28; chained {1000 1040 3000}",
	"03 00 17 0b | 00 00 00 00 00 00 00 00 00 00 00 | 00 35 01 78 56 34 12 " +
		"02 34 12 03 01 fc 60 b4 f7 66 02 01 a5 00 00 01 00 9a 03 02 e9" +
		" 00 00 02 00 | 00 00 00": "prolog 0" +
		" 0:SET_FPREG,rbp,30 0:ALLOC_HUGE,12345678 0:ALLOC_LARGE,91a0 0:PUSH_CANONICAL_FRAME,1" +
		" 0:PUSH,r31 0:PUSH2,r17,r22 0:PUSH_CONSECUTIVE_2,r30,r31" +
		" 0:SAVE_NONVOL,r12,810 0:SAVE_NONVOL_FAR,r20,10000 0:SAVE_XMM128,xmm9,2030 0:SAVE_XMM128_FAR,xmm14,20000",
}

func TestVectorsDecodeAndRoundTrip(t *testing.T) {
	for text, want := range vectors {
		data := unhex(text)
		var info Info
		if n, err := info.Decode(data); err != nil || n != len(data) {
			t.Errorf("%s: read %d of %d bytes: %v", text, n, len(data), err)
		} else if got := sketch(&info); got != want {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
		checkRoundTrip(t, data)
	}
}

func TestDecodeErrors(t *testing.T) {
	for text, want := range map[string]string{
		"01 00":                               "header is cut short",
		"04 00 00 00":                         "unknown version 4",
		"01 00 02 00 00 00":                   "2 slots need 8 bytes, 6 there",
		"01 00 01 00 00 0c":                   "at offset 0x4: unknown operation 12",
		"01 00 01 00 00 34 01 00":             "SAVE_NONVOL needs 2 slots, but the count ends after 1",
		"01 00 03 f5 00 0b 00 00 00 10":       "is too large",
		"02 00 02 00 01 50 01 16":             "an epilog code follows a prolog code",
		"09 00 00 00 00":                      "the handler address at offset 0x4: cut short",
		"21 00 01 00 00 50":                   "the chained entry at offset 0x6: cut short",
		"03 00 01 01 00 0b":                   "unknown operation 0x0b",
		"03 00 01 01 00 10":                   "unknown operation 0x10",
		"03 00 01 01 00 ff":                   "unknown operation 0xff",
		"03 00 02 20 00 fa ff 00":             "none to inherit",
		"03 00 04 20 08 fb ff 09 00 04 00 48": "past the end",
		"03 00 06 40 08 fb ff 00 00 04 00 00 10 00 48 00": "epilog 1 lies outside the fragment",
	} {
		if _, err := new(Info).Decode(unhex(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error = %v, want %q", text, err, want)
		}
	}
	if _, err := new(Info).Decode(make([]byte, 4)); !errors.Is(err, ErrVersion) {
		t.Errorf("error = %v, want ErrVersion", err)
	}
}

func TestEditsOutliveStoredLayout(t *testing.T) {
	for text, edit := range map[string]func(*Info){
		"02 00 02 00 02 06 02 06": func(info *Info) { info.Epilogs[0].Offset = -9 },
		"03 05 08 42 | 01 00 | 10 fa ff 00 00 05 00 04 | 00 fa ff | 38 1c 00": func(info *Info) {
			info.Ops[1].Reg, info.Epilogs[1].Size = RSI, 0x200
		},
	} {
		var edited, again Info
		if _, err := edited.Decode(unhex(text)); err != nil {
			t.Fatal(err)
		}
		edit(&edited)
		data, err := edited.Append(nil)
		if err == nil {
			_, err = again.Decode(data)
		}
		if diff := cmp.Diff(edited, again, cmpopts.IgnoreTypes(Layout{}, EpilogLayout{})); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", text, err, diff)
		}
	}
}

func checkRoundTrip(t interface{ Errorf(string, ...any) }, data []byte) {
	var info Info
	n, err := info.Decode(data)
	if err != nil {
		return
	}
	if got, err := info.Append([]byte{0xee}); err != nil || !bytes.Equal(got[1:], data[:n]) {
		t.Errorf("% x encodes as % x: %v", data[:n], got[1:], err)
	}
}

func TestWhateverDecodesRoundTrips(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" { // every run is the same, unless one is given
		_ = seed.Value.Set("1")
	}
	seeds := slices.Sorted(maps.Keys(vectors))
	rapid.Check(t, func(t *rapid.T) {
		data := append(unhex(rapid.SampledFrom(seeds).Draw(t, "seed")), make([]byte, 16)...)
		for range rapid.IntRange(1, 3).Draw(t, "changes") {
			data[rapid.IntRange(0, len(data)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "value")
		}
		checkRoundTrip(t, data)
	})
}

func FuzzRecord(f *testing.F) {
	for text := range vectors {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) { checkRoundTrip(t, data) })
}
