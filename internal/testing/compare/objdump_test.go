package compare

import (
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/inspect"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/xdata"
)

var (
	// llvm-objdump prints these as instructions of their own.
	lonePrefix = regexp.MustCompile(`^(lock|data16|rex64|cs|ds|rep|repne|xacquire|xrelease|wait)$`)
	// These only read their first operand, or write it together with others.
	notPlainWrite = regexp.MustCompile(`^(push|cmp$|test|bt$|call|jmp|nop|v?u?comis|v?ptest|vtestp|` +
		`v?pcmp[ei]str|i?mul$|i?div$|xchg|cmpxchg|xadd|mulx|v?maskmovdqu|out|scas|lods|vp?gather|` +
		`incssp|wr[fg]sbase|lldt|ltr|verr|verw)`)
	vectorName = regexp.MustCompile(`^[xyz]mm(\d+)`)
)

var generalRegisters = func() map[string]xdata.Reg {
	names := map[string]xdata.Reg{}
	for i, stem := range []string{"a", "c", "d", "b"} {
		for _, name := range []string{"r%x", "e%x", "%x", "%l", "%h"} {
			names[strings.Replace(name, "%", stem, 1)] = xdata.Reg(i)
		}
	}
	for i, stem := range []string{"sp", "bp", "si", "di"} {
		for _, name := range []string{"r" + stem, "e" + stem, stem, stem + "l"} {
			names[name] = xdata.RSP + xdata.Reg(i)
		}
	}
	for reg := xdata.R8; reg <= xdata.R15; reg++ {
		for _, suffix := range []string{"", "d", "w", "b"} {
			names[reg.String()+suffix] = reg
		}
	}
	return names
}()

// TestDecoderAgreesWithObjdump compares the length and the destination of every instruction that is not data.
func TestDecoderAgreesWithObjdump(t *testing.T) {
	images := []string{"*.exe", "*.node", "libvips-42.dll", "ntdll.dll", "kernelbase.dll", "ucrtbase.dll"}
	eachImage(t, images, func(t *testing.T, file *inspect.File) {
		cmd := tool(t, "llvm-objdump-22", "-d", "-M", "intel", file.Path)
		code, d, compared := reachedCode(file), differences{T: t}, 0
		for line := range lines(t, cmd) {
			fields := strings.Split(line, "\t")
			address, raw, _ := strings.Cut(fields[0], ":")
			va, err := strconv.ParseUint(address, 16, 64)
			rva := uint32(va - file.ImageBase())
			if err != nil || len(fields) < 2 || !code[rva] || lonePrefix.MatchString(fields[1]) || fields[1] == "<unknown>" {
				continue
			}
			var inst x86.Inst
			inst.Decode(file.Bytes(rva))
			compared++
			if int(inst.Len) != len(strings.Fields(raw)) {
				d.addf("%s: we give it %d bytes", line, inst.Len)
			} else if len(fields) == 3 && !notPlainWrite.MatchString(fields[1]) && !writesFirstOperand(&inst, fields[2]) {
				d.addf("%s: we have %+v", line, inst)
			}
		}
		t.Logf("%d instructions compared, %d differ", compared, d.count)
		if compared == 0 {
			t.Error("nothing was compared")
		}
	})
}

// reachedCode follows each entry, and each function with no entry that is called or whose address is taken.
func reachedCode(file *inspect.File) map[uint32]bool {
	reached := map[uint32]bool{}
	var pending []uint32
	for _, entry := range file.Functions() {
		pending = append(pending, entry.Begin)
	}
	var f resolve.Function
	for i := 0; i < len(pending); i++ {
		if reached[pending[i]] || f.Follow(file.Names.Table(), pending[i]) != nil {
			continue
		}
		for n := range f.All() {
			reached[n.RVA] = true
			target := n.Target()
			if n.Op == x86.Lea && n.Mem.Base == x86.RIP && (n.End()+uint32(n.Mem.Disp))%16 == 0 {
				target = n.End() + uint32(n.Mem.Disp)
			} else if n.Op != x86.Call {
				continue
			}
			_, listed := file.Names.Table().Lookup(target)
			if !listed && file.Executable(target) && (n.Op == x86.Call || startsCleanly(file, target)) {
				pending = append(pending, target)
			}
		}
	}
	return reached
}

// startsCleanly tells a function from a table in the code by its way to a return.
func startsCleanly(file *inspect.File, rva uint32) bool {
	var f resolve.Function
	returns := false
	if f.Follow(file.Names.Table(), rva) != nil {
		return false
	}
	for n, state := range f.All() {
		if n.Op == x86.Invalid || (n.Op == x86.Return && !state.Balanced()) {
			return false
		}
		returns = returns || n.Op == x86.Return
	}
	return returns
}

func writesFirstOperand(inst *x86.Inst, operands string) bool {
	const general = 1<<xdata.XMM0 - 1
	written := inst.Writes
	if inst.Dst != x86.None {
		written |= 1 << inst.Dst
	}
	first, _, _ := strings.Cut(operands, ",")
	if reg, ok := generalRegisters[first]; ok {
		return written == 1<<reg
	}
	if m := vectorName.FindStringSubmatch(first); m != nil {
		n, _ := strconv.Atoi(m[1])
		return (n > 15 && written == 0) || written == 1<<(int(xdata.XMM0)+n)
	}
	isFxrstor := inst.Mem.Known && written>>xdata.XMM0 == 0xffff
	return written&^general == 0 || isFxrstor
}
