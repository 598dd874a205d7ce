package compare

import (
	"fmt"
	"os"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/rule"
	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/verify"
	"github.com/unwind64/unwind64/xdata"
)

// imageFolders hold every DLL that Debian's Wine and MinGW packages install.
var imageFolders = []string{
	"/usr/lib/x86_64-linux-gnu/wine/x86_64-windows",
	"/usr/lib/gcc/x86_64-w64-mingw32/*", "/usr/lib/gcc/x86_64-w64-mingw32/*/adalib",
	"/usr/x86_64-w64-mingw32/bin", "/usr/x86_64-w64-mingw32/lib",
}

// TestSoundTablesStand requires the default rule to be Windows' own, at every
// instruction and every return address of each function in which check finds nothing.
func TestSoundTablesStand(t *testing.T) {
	var folders []string
	if os.Getenv("UNWIND64_REQUIRE_TOOLS") != "" {
		folders = imageFolders
	}
	forEachImage(t, folders, func(t *testing.T, image *pecoff.File) {
		c := newStanding(image)
		for _, entry := range c.rules.Sorted.Entries() {
			if primary, err := table.Primary(image, entry); err == nil && !c.faulty[primary.Begin] {
				c.compareEntry(entry)
			}
		}
		t.Logf("%d instructions, %d return addresses, %d of them contested", c.instructions, c.returns, c.contested)
		if len(c.differences) > 0 {
			t.Errorf("%d entries differ; the first: %q", len(c.differences), c.differences[:min(len(c.differences), 5)])
		}
	})
}

type standing struct {
	rules  *resolve.Image
	faulty map[uint32]bool // by the start of the function

	instructions, returns, contested int
	differences                      []string
}

func newStanding(image *pecoff.File) *standing {
	c := &standing{rules: resolve.New(image), faulty: map[uint32]bool{}}
	for _, finding := range synth.Must(verify.Check(image, verify.Options{})).Findings {
		if entry, ok := c.rules.Sorted.Lookup(finding.Function); ok {
			primary, _ := table.Primary(image, entry)
			c.faulty[primary.Begin] = true
		}
	}
	return c
}

func (c *standing) compareEntry(entry xdata.Function) {
	var fragment table.Fragment
	if fragment.Load(c.rules.Sorted, entry) != nil {
		return
	}
	var inst x86.Inst
	for rva, afterCall := entry.Begin, false; rva < entry.End; rva += max(uint32(inst.Len), 1) {
		windows, err := fragment.At(rva)
		if err != nil {
			return
		}
		c.instructions++
		got, err := c.rules.At(rva, false)
		same := err == nil && got.Equal(&windows.Rule)
		if same && afterCall {
			c.returns++
			got, err = c.rules.At(rva, true)
			same = err == nil && !got.Guess && sameAtReturn(&got.Rule, windows, &fragment, rva)
			if got.Contest != resolve.NoRival {
				c.contested++
			}
		}
		if !same {
			c.differences = append(c.differences, fmt.Sprintf("%#x: %s %v, not %s", rva, &got.Rule, err, &windows.Rule))
			return
		}
		inst.Decode(c.rules.Sorted.Bytes(rva))
		afterCall = inst.IsCall()
	}
}

// sameAtReturn compares the rules at a return address. Where an epilog follows the call at once, Windows reads
// the rule from that epilog, and we keep the record's. The two differ in form, and check has found both true.
func sameAtReturn(got *rule.Rule, windows *table.Answer, fragment *table.Fragment, rva uint32) bool {
	if windows.Phase == table.Epilog {
		windows = synth.Must(fragment.OutsideEpilog(rva))
	}
	return got.Equal(&windows.Rule)
}
