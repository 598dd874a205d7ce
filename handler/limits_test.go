package handler

import (
	"errors"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
)

func TestBoundOnIdentifyingIsNamed(t *testing.T) {
	var image synth.Image
	h := image.Add("c3", "01 00 00 00")
	entry := image.Add("90 c3", "19 00 00 00", h.Begin, synth.Hex("ff ff 01 00")) // an LSDA
	file := synth.Must(pecoff.Parse(image.File()))
	for _, c := range []struct {
		name  string
		tried int64
		want  Kind
	}{
		{"", 0, GXXPersonality},
		{"", 16<<20 + 1, Unknown},
		{string(GXXPersonality), 16<<20 + 1, GXXPersonality},
	} {
		d := NewDecoder(file, func(uint32) string { return c.name })
		d.tried.Store(c.tried) // as by the file's other handlers
		_, err := d.Decode(entry, h.Begin, entry.UnwindInfo+8)
		isNamed := err != nil && !errors.Is(err, ErrUnknown) && strings.Contains(err.Error(), "limit of 16777216 items")
		if kind := d.Identify(h.Begin).Kind; kind != c.want || isNamed != (c.want == Unknown) {
			t.Errorf("%+v: %s, %v", c, kind, err)
		}
	}
}
