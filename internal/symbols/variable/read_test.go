package variable_test

import (
	"math"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/symbols/variable"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/xdata"
)

// A flat is a machine whose only memory is its bytes, at 0x100. It knows no register.
type flat []byte

func (flat) Register(xdata.Reg) []byte { return nil }
func (flat) CFA() (uint64, bool)       { return 0x100, true }
func (flat) Base() uint64              { return 0 }
func (f flat) Memory(address uint64) []byte {
	return f[min(address-0x100, uint64(len(f))):]
}

func basic(kind variable.Kind, size uint64) *variable.Type {
	return &variable.Type{Kind: kind, Size: size}
}

func around(kind variable.Kind, size uint64, t *variable.Type) *variable.Type {
	return &variable.Type{Kind: kind, Size: size, Elem: func() *variable.Type { return t }}
}

func structOf(tag string, members ...variable.Member) *variable.Type {
	return &variable.Type{Kind: variable.Struct, Tag: tag, Members: func() []variable.Member { return members }}
}

func member(name string, offset uint64, t *variable.Type) variable.Member {
	return variable.Member{Name: name, Offset: offset, Type: t}
}

func bits(name string, t *variable.Type, offset, size uint32) variable.Member {
	return variable.Member{Name: name, Type: t, BitOffset: offset, BitSize: size}
}

func spell(v variable.Value) string {
	if v.Unavailable != "" {
		return "?"
	}
	parts := []string{v.Value}
	if v.HasText && v.Value[0] != '"' {
		parts = append(parts, v.Text)
	}
	for _, m := range v.Members {
		parts = append(parts, m.Name+"="+spell(m))
	}
	if v.Truncated {
		parts = append(parts, "...")
	}
	return strings.TrimSpace(strings.Join(parts, " "))
}

func TestValues(t *testing.T) {
	short, word, byte1 := basic(variable.Signed, 2), basic(variable.Unsigned, 8), basic(variable.Unsigned, 1)
	char, wide := basic(variable.Char, 1), basic(variable.Char, 2)
	text := around(variable.Pointer, 8, char)
	enum := &variable.Type{Kind: variable.Enum, Size: 1, IsSigned: true, Enumerators: func() []variable.Enumerator {
		return []variable.Enumerator{{Name: "Off", Value: math.MaxUint64}}
	}}
	microsoft := structOf("std::basic_string<char>", member("_Mypair", 0, structOf("",
		member("_Bx", 0, structOf("", member("_Buf", 0, around(variable.Array, 16, char)), member("_Ptr", 0, text))),
		member("_Mysize", 16, word), member("_Myres", 24, word))))
	gnu := structOf("std::__cxx11::basic_string<char>", member("_M_p", 0, text), member("_M_string_length", 8, word))
	llvm := structOf("std::__1::basic_string<char>",
		member("__l", 0, structOf("", member("__size_", 8, word), member("__data_", 16, text))),
		member("__s", 0, structOf("", bits("__is_long_", byte1, 0, 1), bits("__size_", byte1, 1, 7),
			member("__data_", 1, around(variable.Array, 23, char)))))
	endless := structOf("")
	endless.Members = func() []variable.Member { return []variable.Member{{Type: endless}, {Type: endless}} }
	for _, test := range []struct {
		typ    *variable.Type
		memory []byte
		want   string
	}{
		{short, synth.Hex("feff"), "-2"},
		{short, synth.Hex("fe"), "?"},
		{basic(variable.Signed, 16), synth.Bytes(uint64(0), -1, -1), "-18446744073709551616"},
		{basic(variable.Float, 4), synth.Bytes(float32(3.7)), "3.7"},
		{basic(variable.Float, 8), synth.Bytes(1234567.0), "1234567"},
		{basic(variable.Bool, 1), synth.Hex("cc"), "204"},
		{enum, synth.Hex("ff"), "Off"},
		{enum, synth.Hex("fe"), "-2"},
		{structOf("", bits("a", short, 0, 3), bits("b", word, 7, 2)), synth.Hex("8501"), "a=-3 b=3"},
		{structOf("", variable.Member{Base: true, Offset: 1, Type: structOf("", member("id", 1, byte1))}),
			synth.Hex("000007"), "id=7"},
		{around(variable.Array, 4, short), synth.Hex("0100"), "[0]=1 [1]=?"},
		{around(variable.Array, 4, wide), synth.Hex("3dd800de"), `"😀"`},
		{text, synth.Bytes(0x108, 0, "hi\x00"), "0x108 hi"},
		{text, synth.Bytes(0x108, 0, "hi"), "0x108 hi ..."},
		{text, synth.Bytes(0x900, 0), "0x900"},
		{around(variable.Reference, 8, short), synth.Bytes(0x108, 0, 5), "5"},
		{microsoft, synth.Bytes("hi", [14]byte{}, 2, 0, 15, 0), `"hi"`},
		{microsoft, synth.Bytes(0x120, [12]byte{}, 2, 0, 16, 0, "ho\x00"), `"ho"`},
		{gnu, synth.Bytes(0x110, 0, 2, 0, "hi\x00"), `"hi"`},
		{gnu, synth.Bytes(0x110, 0, 1, 0, "hi\x00"), "_M_p=0x110 hi _M_string_length=1"},
		{gnu, synth.Bytes(0x900, 0, 2, 0), "?"},
		{llvm, synth.Bytes("\x04hi", [21]byte{}), `"hi"`},
		{llvm, synth.Bytes(33, 0, 2, 0, 0x118, 0, "ho\x00"), `"ho"`},
		{endless, synth.Hex("00"), "{...} ..."},
	} {
		reader := variable.Reader{Machine: flat(test.memory)}
		got := spell(reader.Read(&variable.Variable{Type: test.typ, Place: variable.Place{Kind: variable.AtCFA}}))
		if got != test.want {
			t.Errorf("% x: %s, want %s", test.memory, got, test.want)
		}
	}
}
