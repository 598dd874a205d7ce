package x86

import (
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

func TestLengthsAndWrites(t *testing.T) {
	const xmm6, r12 = 1 << xdata.XMM6, 1 << xdata.R12
	for code, writes := range map[string]uint64{
		"f3 0f 1e fa":                      0,         // endbr64
		"c5 f8 77":                         0,         // vzeroupper
		"c5 fc 77":                         allXMM,    // vzeroall
		"66 4c 0f 38 f6 e0":                r12,       // adcx r12, rax
		"c4 62 e3 f6 e1":                   r12 | rbx, // mulx r12, rbx, rcx
		"c4 e3 fb f0 d8 05":                rbx,       // rorx rbx, rax, 5
		"0f 38 cb f1":                      xmm6,      // sha256rnds2 xmm6, xmm1
		"62 f1 75 48 fe 74 24 01":          xmm6,      // vpaddd zmm6, zmm1, [rsp+0x40]
		"62 e1 75 48 fe f2":                0,         // vpaddd zmm22, zmm1, zmm2
		"62 f1 75 48 76 f2":                0,         // vpcmpeqd k6, zmm1, zmm2
		"c5 c9 73 f1 03":                   xmm6,      // vpsllq xmm6, xmm1, 3
		"0f fe f1":                         0,         // paddd mm6, mm1
		"b7 01":                            rbx,       // mov bh, 1
		"40 b7 01":                         rdi,       // mov dil, 1
		"0f a2":                            rax | rbx | rcx | rdx,
		"f3 48 a5":                         rsi | rdi | rcx,
		"48 a1 01 02 03 04 05 06 07 08":    rax,
		"66 81 c3 34 12":                   rbx,
		"f6 05 00 00 00 00 01":             0, // test byte [rip], 1
		"66 2e 0f 1f 84 00 00 00 00 00":    0,
		"48 c7 84 24 00 01 00 00 01000000": 0,
	} {
		var inst Inst
		data := synth.Hex(code)
		inst.Decode(data)
		if inst.Op == Invalid || int(inst.Len) != len(data) || inst.Writes != writes {
			t.Errorf("%s: %+v, want %d bytes that write %#x", code, inst, len(data), writes)
		}
		inst.Decode(data[:len(data)-1])
		if inst.Op != Invalid {
			t.Errorf("%s decodes without its last byte", code)
		}
	}
}

func TestMeanings(t *testing.T) {
	type meaning struct {
		op       Op
		dst, src xdata.Reg
		constant int64 // Imm or Disp
	}
	for code, want := range map[string]meaning{
		"ff f3":                   {Push, None, xdata.RBX, 0},
		"d5 18 57":                {Push, None, xdata.R16 + 7, 0},
		"62 d4 04 18 ff f6":       {Push2, xdata.R15, xdata.R14, 0},
		"62 d4 0c 18 8f c7":       {Pop2, xdata.R14, xdata.R15, 0},
		"48 83 ec 80":             {AddImm, xdata.RSP, None, 128},
		"48 83 e4 f0":             {AndImm, xdata.RSP, None, -16},
		"4c 8b dc":                {Move, xdata.R11, xdata.RSP, 0},
		"49 8d 63 f8":             {Lea, xdata.RSP, None, -8},
		"62 f1 7c 08 29 74 24 02": {Move, None, xdata.XMM6, 32},
		"66 48 0f 7e c7":          {Move, xdata.RDI, xdata.XMM0, 0},
		"c2 10 00":                {Return, None, None, 16},
		"cd 29":                   {Trap, None, None, 0x29},
		"06":                      {},
	} {
		var inst Inst
		inst.Decode(synth.Hex(code))
		if (meaning{inst.Op, inst.Dst, inst.Src, inst.Imm + int64(inst.Mem.Disp)}) != want {
			t.Errorf("%s: %+v, want %+v", code, inst, want)
		}
	}
}

func TestEndsInCall(t *testing.T) {
	for code, want := range map[string]bool{
		"90 e8 01 02 03 04":    true,
		"41 ff d3":             true,
		"ff 94 24 00 01 00 00": true,
		"ff e0":                false,
		"e8 01 02 03 04 90":    false,
	} {
		if got := len(slices.Collect(CallsEnding(synth.Hex(code)))) > 0; got != want {
			t.Errorf("%s: %v", code, got)
		}
	}
}

func TestFollowsCall(t *testing.T) {
	const start = 0x1000
	for _, c := range []struct {
		before         string
		need           uint32
		follows, known bool
	}{
		{"ff 94 24 00 01 00 00", LongestCall, true, true},
		{"90 90 90 90 90 90 90", LongestCall, false, true},
		{"94 24 00 01 00 00", LongestCall, false, false},
		{"ff d1", 1, true, true},
		{"90", 1, false, true},
		{"", 1, false, false},
	} {
		code := synth.Hex(c.before)
		bytesAt := func(rva uint32) []byte {
			if rva < start {
				return nil
			}
			return code[rva-start:]
		}
		follows, known := FollowsCall(bytesAt, start+uint32(len(code)), c.need)
		if follows != c.follows || known != c.known {
			t.Errorf("after %q: follows %v, known %v", c.before, follows, known)
		}
	}
}

// Decode takes a short cut only where much code follows.
func TestDecodeIsTheSameWhateverFollows(t *testing.T) {
	for i := range 1 << 16 {
		code := [window]byte{byte(i >> 8), byte(i), 0x11, 0x22, 0x83}
		var long, short Inst
		long.Decode(code[:])
		short.Decode(code[:MaxLen])
		if long != short {
			t.Fatalf("% x is %+v, and then %+v", code[:5], short, long)
		}
	}
}
