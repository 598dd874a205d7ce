package unwind

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

// lowFunction is an outline with one function in the first page, and lowSizes has the size of a frame there.
type (
	lowFunction struct{}
	lowSizes    struct{}
)

const lowBegin, lowEnd = 0x200, 0x210

func (lowFunction) CodeAt(rva uint32) rule.Code {
	switch {
	case rva == lowBegin:
		return rule.FunctionStart
	case lowBegin < rva && rva < lowEnd:
		return rule.InFunction
	}
	return rule.NotCode
}

func (lowSizes) Estimates(rva uint32, isReturn bool) []rule.Rule {
	if isReturn && lowBegin < rva && rva <= lowEnd {
		return []rule.Rule{rule.Leaf()}
	}
	return nil
}

func TestCodeInTheFirstPageIsKnownByItsSymbols(t *testing.T) {
	outlined, sized := &Module{outline: lowFunction{}, sizes: lowSizes{}}, &Module{sizes: lowSizes{}}
	for rva, want := range map[uint32][2]bool{
		0: {}, lowBegin - 1: {}, lowBegin: {true, false}, lowEnd: {true, true}, lowEnd + 1: {},
	} {
		if got := [2]bool{outlined.describes(rva), sized.describes(rva)}; got != want {
			t.Errorf("at %#x: by the outline and by sizes, %v", rva, got)
		}
	}
}

func TestARivalFromTheCodeIsChecked(t *testing.T) {
	if p := planOf(&resolve.Result{Contest: resolve.Open, Rival: rule.Leaf()}); !p.rival.checked {
		t.Error("it is believed wherever it leads")
	}
}

func TestWhoseHandlerAppliesBetweenTwoFunctions(t *testing.T) {
	const record, first, second = "09 00 00 00", 0x1111, 0x2222
	for name, c := range map[string]struct {
		code             string
		isReturn, strict bool
		want             uint64
	}{
		"after a call":           {"90 ff d1", true, false, first},
		"the same, as Windows":   {"90 ff d1", true, true, second},
		"stopped there":          {"90 ff d1", false, false, second},
		"after some other thing": {"90 90 cc", true, false, second},
	} {
		var image synth.Image
		between := image.Add(c.code, record, first).End
		image.Add("90 c3", record, second)
		modules := Mappings{{Base: synth.Base, Size: synth.ImageSize, Module: NewModule(&image)}}
		var f Frame
		var details Details
		f.RIP, f.IsReturn = synth.Base+uint64(between), c.isReturn
		NewWalker(modules, Options{Strict: c.strict}).Step(&f, &Region{}, &details)
		if details.Handler != synth.Base+c.want {
			t.Errorf("%s: the handler is %#x", name, details.Handler)
		}
	}
}
