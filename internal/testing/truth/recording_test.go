package truth

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/minidump"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/unwind"
	"github.com/unwind64/unwind64/xdata"
)

var nonvolatile = map[string]xdata.Reg{
	"rsp": xdata.RSP, "rbx": xdata.RBX, "rbp": xdata.RBP, "rsi": xdata.RSI, "rdi": xdata.RDI,
	"r12": xdata.R12, "r13": xdata.R13, "r14": xdata.R14, "r15": xdata.R15,
}

const firstNonvolatileXMM = 6

type recording struct {
	image   *pecoff.File
	symbols []pecoff.Symbol
	base    uint64
	samples []sample
}

type sample struct {
	top     unwind.Context
	stack   unwind.Region
	callers []unwind.Context // the truth, innermost first
}

var (
	loadOnce sync.Once
	loaded   recording
)

func load(t *testing.T) *recording {
	loadOnce.Do(func() { loaded = read(t) })
	if len(loaded.samples) < 1000 {
		t.Fatalf("the recording has only %d samples", len(loaded.samples))
	}
	return &loaded
}

func read(t *testing.T) recording {
	var truth []struct {
		Callers []struct{ Registers map[string]string }
	}
	if err := json.Unmarshal(unzip(t, "testdata/frames.truth.json.gz"), &truth); err != nil {
		t.Fatal(err)
	}
	dump := synth.Must(minidump.Parse(unzip(t, "testdata/frames.dmp.gz")))
	image := synth.Must(pecoff.Parse(synth.Read(t, "testdata/frames.exe")))
	if len(truth) != len(dump.Threads) || image.TimeStamp != dump.Modules[0].TimeStamp {
		t.Fatal("the files are not of one recording; run testdata/record.sh")
	}
	r := recording{image: image, symbols: synth.Must(image.Symbols()), base: dump.Modules[0].Base}
	for i, thread := range dump.Threads {
		s := sample{
			top:   unwind.Context{RIP: thread.Context.RIP, XMM: thread.Context.XMM},
			stack: unwind.Region{Address: thread.StackAddress, Data: thread.Stack},
		}
		copy(s.top.GPR[:], thread.Context.GPR[:])
		for _, caller := range truth[i].Callers {
			s.callers = append(s.callers, contextOf(caller.Registers))
		}
		r.samples = append(r.samples, s)
	}
	return r
}

func unzip(t *testing.T, name string) []byte {
	return synth.Must(io.ReadAll(synth.Must(gzip.NewReader(bytes.NewReader(synth.Read(t, name))))))
}

// contextOf panics if a register is absent, as it is where the program broke the calling convention.
func contextOf(registers map[string]string) unwind.Context {
	c := unwind.Context{RIP: halves(registers["rip"])[0]}
	for name, reg := range nonvolatile {
		c.GPR[reg] = halves(registers[name])[0]
	}
	for n := firstNonvolatileXMM; n < len(c.XMM); n++ {
		c.XMM[n] = halves(registers["xmm"+strconv.Itoa(n)])
	}
	return c
}

// halves parses a hexadecimal number of up to 128 bits. The low half is first.
func halves(number string) [2]uint64 {
	digits := strings.TrimPrefix(number, "0x")
	split := max(len(digits)-16, 0)
	return [2]uint64{
		synth.Must(strconv.ParseUint(digits[split:], 16, 64)),
		synth.Must(strconv.ParseUint("0"+digits[:split], 16, 64)),
	}
}

func (r *recording) newWalker(options unwind.Options) *unwind.Walker {
	mapping := unwind.Mapping{Base: r.base, Size: uint64(r.image.Size()), Module: unwind.NewModule(r.image)}
	return unwind.NewWalker(unwind.Mappings{mapping}, options)
}

// functionAt returns the last symbol at or before an address.
func (r *recording) functionAt(address uint64) pecoff.Symbol {
	var found pecoff.Symbol
	for _, s := range r.symbols {
		if r.base+uint64(s.RVA) <= address && s.RVA >= found.RVA {
			found = s
		}
	}
	return found
}

func (r *recording) place(address uint64) string {
	function := r.functionAt(address)
	return fmt.Sprintf("%s+%#x", function.Name, address-r.base-uint64(function.RVA))
}

// isDescribed reports whether the unwind data is true of the function at an address.
func (r *recording) isDescribed(address uint64) bool {
	return r.image.SectionAt(uint32(address-r.base)).Name != ".untrue"
}

// callee returns the frame that caller i called.
func (s *sample) callee(i int) *unwind.Context {
	if i == 0 {
		return &s.top
	}
	return &s.callers[i-1]
}
