package verify

import (
	"fmt"
	"strings"
	"testing"
)

// frameAt returns the record of "push rbp", and of RBP being set to RSP by an instruction that ends at an offset.
func frameAt(offset int) string { return fmt.Sprintf("01 %02x 02 05 %02x 03 01 50", offset, offset) }

func TestFixNamesTheDirective(t *testing.T) {
	for want, build := range map[string]builder{
		"as .seh_stackalloc 0x40.":        one("48 83 ec 40 cc", alloc28),
		"as .seh_stackalloc 0x20.":        one(setRBP+"48 83 ec 20 cc", frameThen30),
		"Add .seh_pushreg rbx just":       one("53 cc", noOps),
		"Add .seh_stackalloc 0x8 just":    one("50 cc", noOps),
		"as .seh_pushreg rsi.":            one("56 cc", pushRBX),
		"as .seh_setframe rbp, 0x0.":      one(setRBP+"cc", "01 04 02 15 04 03 01 50"),
		"as .seh_savereg rbx, 0x18.":      one(sub28+"48 89 5c 24 18 cc", saveRBXat10),
		": .seh_savereg rbx, 0x30.":       one(homeRBX+sub28+zeroRBX+"cc", "01 09 01 00 09 42 00 00"),
		": .seh_savexmm xmm6, 0x10.":      one(sub28+"0f 29 74 24 10"+zeroXMM6+"cc", alloc28),
		": .seh_savereg rbx, 0x10.":       one(setRBP+"48 89 5d 10"+zeroRBX+"cc", rbpFrame),
		"with .seh_pushreg rbx after":     called(framed),
		"with .seh_stackalloc 0x28 after": called(sub28 + add28 + "c3"),
		"Save xmm6 in the prolog":         called(zeroXMM6 + "c3"),
		"Save rbx in the prolog":          one("48 89 d8"+zeroRBX+"c3", noOps),
		"as .seh_setframe rbp, 0xf0.":     one("55 48 8d ac 24 f0 00 00 00 cc", frameAt(9)), // lea rbp, [rsp+0xf0]
		// mov [rsp-8], rbx; sub rsp, 8
		"Add .seh_stackalloc 0x8 just after": one("48 89 5c 24 f8 48 83 ec 08 cc", noOps),
		// mov [rbp+0x18], rbx: the offset counts from RBP, and not from RSP
		": .seh_savereg rbx, 0x18.": one(setRBP+"48 83 ec 30 48 89 5d 18"+zeroRBX+"cc", frameThen30),
		// push rbx; mov [rsp+0x10], rsi, described as a save of RDI
		"as .seh_savereg rsi, 0x10.":        one("53 48 89 74 24 10 cc", "01 06 03 00 06 74 02 00 01 30 00 00"),
		"Store rbx in that slot, and leave": one("51 cc", pushRBX),
	} {
		if f := firstFinding(t, build); !strings.Contains(f.Fix, want) {
			t.Errorf("%s: got %q; want %q", f.Rule, f.Fix, want)
		}
	}
}

func TestFixNamesNoDirectiveThatWouldBeUntrueOrRefused(t *testing.T) {
	const (
		saveRBX  = "Save rbx in the prolog (push rbx with .seh_pushreg rbx) and"
		saveXMM6 = "Save xmm6 in the prolog (movaps with .seh_savexmm xmm6) and"
	)
	for name, c := range map[string]struct {
		build builder
		want  string
	}{
		"sub rsp, 4":               {one("48 83 ec 04 cc", noOps), undescribedStack.Fix},
		"add rsp, 8 in the prolog": {one("48 83 c4 08 cc", "01 04 00 00"), undescribedStack.Fix},
		"push2":                    {one(push2RBXandRSI+"cc", noOps), undescribedStack.Fix},

		"lea rbp, [rcx+8]":     {one("55 48 8d 69 08 cc", frameAt(5)), wrongFrame.Fix},
		"lea rbp, [rsp-0x10]":  {one("55 48 8d 6c 24 f0 cc", frameAt(6)), wrongFrame.Fix},
		"lea rbp, [rsp+8]":     {one("55 48 8d 6c 24 08 cc", frameAt(6)), wrongFrame.Fix},
		"lea rbp, [rsp+0x100]": {one("55 48 8d ac 24 00 01 00 00 cc", frameAt(9)), wrongFrame.Fix},

		"sub rsp, 4 with no entry":          {called("48 83 ec 04 48 83 c4 04 c3"), missingEntry.Fix},
		"lea rsp, [rcx-0x20] with no entry": {called("48 8d 61 e0 cc"), missingEntry.Fix},

		"movups [rsp+8], xmm6":        {one(sub28+"0f 11 74 24 08"+zeroXMM6+"cc", alloc28), saveXMM6},
		"push rbx after and rsp, -16": {one(setRBP+"48 83 e4 f0 53"+zeroRBX+"cc", rbpFrame), saveRBX},
		"mov [rsp+0x10], rbx before the frame register is set": {
			one("55 48 89 5c 24 10"+zeroRBX+"48 89 e5 cc", frameAt(11)), saveRBX},
	} {
		if f := firstFinding(t, c.build); !strings.HasPrefix(f.Fix, c.want) {
			t.Errorf("%s: got %q; want %q", name, f.Fix, c.want)
		}
	}
}
