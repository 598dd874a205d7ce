package compare

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"testing"

	"github.com/unwind64/unwind64/internal/rules/flow"
	"github.com/unwind64/unwind64/internal/rules/resolve"
	"github.com/unwind64/unwind64/internal/rules/x86"
	"github.com/unwind64/unwind64/pecoff"
)

// TestShortProofEqualsTheLongWay compares the two at every instruction and
// return address of each entry that the short proof takes for plain.
func TestShortProofEqualsTheLongWay(t *testing.T) {
	forEachImage(t, nil, func(t *testing.T, image *pecoff.File) {
		rules, proven := resolve.New(image), 0
		var differences []string
		for _, entry := range rules.Sorted.Entries() {
			if plain := rules.PlainOf(entry); plain != nil {
				proven++
				if difference := firstDifference(rules, plain); difference != "" {
					differences = append(differences, difference)
				}
			}
		}
		differences = append(differences, differencesInGaps(image, rules)...)
		t.Logf("%d of %d entries are plain", proven, len(rules.Sorted.Entries()))
		if len(differences) > 0 {
			t.Errorf("%d entries differ; the first: %q", len(differences), differences[:min(len(differences), 5)])
		}
	})
}

// differencesInGaps compares the two ways at each instruction with no entry that the short one takes for a leaf's.
func differencesInGaps(image *pecoff.File, rules *resolve.Image) (differences []string) {
	var inst x86.Inst
	for _, section := range image.Sections {
		end := section.RVA + uint32(len(image.Bytes(section.RVA)))
		for rva := section.RVA; rva < end && image.Executable(rva); rva += max(uint32(inst.Len), 1) {
			if entry, listed := rules.Sorted.Lookup(rva); listed {
				rva, inst.Len = entry.End-1, 1
				continue
			}
			inst.Decode(image.Bytes(rva))
			if flow.Padding(image.Bytes(rva)) > 0 || !resolve.IsPlainLeaf(rules.Sorted, rva) {
				continue
			}
			short, _ := rules.At(rva, false)
			if long, _ := rules.TheLongWay(rva, false); !reflect.DeepEqual(short, long) {
				differences = append(differences, fmt.Sprintf("%#x: a leaf, not %s (guess: %t)", rva, &long.Rule, long.Guess))
			}
		}
	}
	return differences
}

// startsJumpTable reports whether bytes are two addresses of the code just before them. MSVC puts a function's
// tables at the end of its last entry, whichever entry reads them, and they are no instructions.
func startsJumpTable(code []byte, rva uint32) bool {
	const reach = 1 << 16
	isCase := func(at int) bool { return rva-binary.LittleEndian.Uint32(code[at:]) < reach }
	return rva%4 == 0 && rva > reach && len(code) >= 8 && isCase(0) && isCase(4)
}

func firstDifference(rules *resolve.Image, plain *resolve.Plain) string {
	var inst x86.Inst
	differs := func(rva uint32, isReturn bool) string {
		short, _ := rules.At(rva, isReturn)
		long, err := rules.TheLongWay(rva, isReturn)
		if err != nil || !reflect.DeepEqual(short, long) {
			return fmt.Sprintf("%#x: %+v, not %+v %v", rva, short, long, err)
		}
		return ""
	}
	for rva := plain.Begin; rva < plain.EndOfCode; rva += max(uint32(inst.Len), 1) {
		code := rules.Sorted.Bytes(rva)
		if startsJumpTable(code, rva) {
			break
		}
		inst.Decode(code)
		if flow.Padding(code) > 0 { // it may run into any code, but nothing runs it
			continue
		}
		if difference := differs(rva, false); difference != "" {
			return difference
		}
		if inst.IsCall() {
			if difference := differs(rva+uint32(inst.Len), true); difference != "" {
				return difference
			}
		}
	}
	return ""
}
