package verify

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

const (
	noCodes  = "01 00 00 00"
	pushRBX  = "01 01 01 00 01 30 00 00"
	alloc28  = "01 04 01 00 04 42 00 00"
	rbpFrame = "01 04 02 05 04 03 01 50"
	sub28    = "48 83 ec 28"
	add28    = "48 83 c4 28"
)

func one(code, record string, trailer ...any) func(*synth.Image) {
	return func(m *synth.Image) { m.Add(code, record, trailer...) }
}

func chained(code, record string) func(*synth.Image) {
	return func(m *synth.Image) { m.Add(code, record, m.Add("53", pushRBX)) }
}

func edited(edit func(*synth.Image)) func(*synth.Image) {
	return func(m *synth.Image) {
		m.Add("90 c3", noCodes)
		m.Add("90 c3", noCodes)
		edit(m)
	}
}

// cases is keyed by the findings that are wanted, with a remark after a comma.
var cases = map[string]func(*synth.Image){
	", MSVC's save in the home space":                one("48 89 5c 24 08 57 48 83 ec 20 31 db ff d1 48 8b 5c 24 30 48 83 c4 20 5f c3", "01 0a 04 00 0a 34 06 00 0a 32 06 70"),
	", GCC's allocation after the frame":             one("55 48 89 e5 48 83 ec 30 ff d1 48 83 c4 30 5d c3", "01 08 03 05 08 52 04 03 01 50 00 00"),
	", clang's push as an allocation":                one("50 ff d1 59 c3", "01 01 01 00 01 02 00 00"),
	", a dynamic frame":                              one("55 48 89 e5 48 29 cc 48 83 e4 f0 ff d1 48 89 ec 5d c3", rbpFrame),
	", a probed frame":                               one("b8 08 20 00 00 ff d2 48 29 c4 cc", "01 0a 02 00 0a 01 01 04"),
	", an epilog across fragments":                   chained("5b c3", "21 00 00 00"),
	", a landing pad":                                one(sub28+"ff d1"+add28+"c3 | ff d2 cc", alloc28),
	", a table after a call with no return":          one(sub28+"48 8d 15 0c 00 00 00 48 63 04 8a 48 01 d0 ff e0 | ff d1 90 | fd ff ff ff 9c 9c 9c 9c", alloc28),
	"undecided, an unknown instruction":              one("06", noCodes),
	"undecided, stray code that misfits":             one(sub28+"ff d1 cc | 5b c3", alloc28),
	"unsaved-register warning undecided":             one("48 8b 19 48 8b 61 08 ff e2", noCodes),
	"wrong-allocation error":                         one("48 83 ec 38 ff d1 48 83 c4 38 c3", alloc28),
	"wrong-allocation error, behind a frame":         one("55 48 89 e5 48 83 ec 30 ff d1 48 83 c4 30 5d c3", "01 08 03 05 08 32 04 03 01 50 00 00"),
	"wrong-register error":                           one("56 31 f6 ff d1 5e c3", pushRBX),
	"wrong-register error, hidden by an earlier one": one("53 56 cc", "01 02 02 00 02 30 01 30"),
	"wrong-offset error":                             one(sub28+"0f 29 74 24 10 ff d1 cc", "01 09 03 00 09 68 00 00 04 42 00 00"),
	"wrong-frame error":                              one("55 48 89 e5 31 ed ff d1 cc", rbpFrame),
	"described-early error":                          one("90 53 ff d1 5b c3", "01 02 01 00 01 30 00 00"),
	"undescribed-stack error":                        one("53 90 ff d1 5b c3", "01 02 01 00 02 30 00 00"),
	"undescribed-save error":                         one(sub28+"48 89 5c 24 30 31 db ff d1 cc", alloc28),
	"unsaved-register error":                         one("0f 57 f6 31 db c3", noCodes),
	"rsp-moved error":                                one(sub28+"90 50 50 ff d1 cc", alloc28),
	"wrong-epilog error":                             one(sub28+"ff d1 48 83 c4 20 c3", alloc28),
	"wrong-epilog error, pops out of order":          one("53 56 50 ff d1 59 5b 5e c3", "01 03 03 00 03 02 02 60 01 30 00 00"),
	"unrecognized-epilog warning":                    one(sub28+"ff d1"+add28+"31 c0 c3", alloc28),
	"unrecognized-epilog warning, version 2":         one("53 ff d1 5b c3", "02 01 01 00 01 30 00 00"),
	"misaligned-call warning":                        one("48 83 ec 20 ff d1 cc", "01 04 01 00 04 32 00 00"),
	"missing-probe warning":                          one("48 81 ec 08 20 00 00 cc", "01 07 02 00 07 01 01 04"),
	"call-at-end error":                              one(sub28+"ff d1", alloc28),
	"false-epilog warning": func(m *synth.Image) {
		m.Add("53 eb 00", pushRBX)
		m.Add("ff d1 cc", "01 00 03 00 00 34 00 00 00 02 00 00")
	},
	"missing-entry error": func(m *synth.Image) {
		m.Add(sub28+"e8 01 00 00 00 cc", alloc28)
		m.AddCode("53 31 db 5b c3")
	},
	"missing-entry warning, a stack probe": func(m *synth.Image) {
		m.Add(sub28+"e8 01 00 00 00 cc", alloc28)
		m.AddCode("51 50 58 59 c3")
	},
	"frameless-code warning": func(m *synth.Image) {
		m.AddData("\xff Go buildinf:")
		m.Add("76 08 55 48 89 e5 31 db 5d c3 | ff d2 90 eb f1", "01 06 02 05 06 03 03 50")
	},

	"damaged-file error":            edited(func(m *synth.Image) { m.Directories = map[int][2]uint32{3: {synth.TableAt, 48}} }),
	"unsorted-table error":          edited(func(m *synth.Image) { slices.Reverse(m.Table) }),
	"overlapping-entries error":     edited(func(m *synth.Image) { m.Table[0].End++ }),
	"bad-address error":             one("c3", "09 00 00 00", synth.DataAt),
	"misaligned-record error":       edited(func(m *synth.Image) { m.Table[0].UnwindInfo = m.AddData(uint16(0), 1) + 2 }),
	"unknown-version error":         one("c3", "05 00 00 00"),
	"malformed-record error":        one("c3", "01 00 01 00 00 34 00 00"),
	"endless-chain error":           one("c3", "21 00 00 00", synth.CodeAt, synth.CodeAt+1, synth.DataAt),
	"chained-handler error":         chained("5b c3", "29 00 00 00"),
	"chained-frame error":           chained("5b c3", "21 00 00 05"),
	"chained-push warning":          chained("56 5e 5b c3", "21 01 01 00 01 60 00 00"),
	"frame-header error":            one("c3", "01 00 00 05"),
	"code-order error":              one("50 50 cc", "01 02 02 00 01 02 02 02"),
	"prolog-size warning":           one("c3", "01 09 00 00"),
	"push-order warning":            one("48 83 ec 20 53 cc", "01 05 02 00 05 30 04 32"),
	"save-before-frame warning":     one("55 48 89 5c 24 10 48 89 e5 cc", "01 09 04 05 09 03 06 34 02 00 01 50"),
	"long-encoding warning":         one(sub28+"cc", "01 04 02 00 04 01 05 00"),
	"misaligned-offset error":       one("48 89 5c 24 09 cc", "01 05 03 00 05 35 09 00 00 00 00 00"),
	"reserved-field warning":        one("c3", "81 00 00 00"),
	"unsupported-operation warning": one("c3", "01 00 02 00 00 66 00 00"),
	"malformed-epilog error":        one("53 5b c3", "02 01 02 00 02 16 01 30"),
}

func TestFindings(t *testing.T) {
	for name, build := range cases {
		t.Run(name, func(t *testing.T) {
			var image synth.Image
			build(&image)
			data := image.File()
			if bytes.HasPrefix(image.Data, []byte("\xff Go")) {
				data = bytes.Replace(data, []byte(".rdata"), []byte(".data\x00"), 1)
			}
			report := synth.Must(Check(synth.Must(pecoff.Parse(data)), Options{}))
			var got []string
			for _, f := range report.Findings {
				got = append(got, f.Rule, string(f.Severity))
			}
			if len(report.Undecided) > 0 {
				got = append(got, "undecided")
			}
			if want, _, _ := strings.Cut(name, ","); strings.Join(got, " ") != want {
				t.Errorf("got %+v", report)
			}
			if sum := report.Verified + report.Mismatched + len(report.Undecided); sum != len(image.Table) {
				t.Errorf("%d verdicts for %d entries", sum, len(image.Table))
			}
		})
	}
}

func TestEveryRuleIsTestedAndDocumented(t *testing.T) {
	tested, manual := strings.Join(slices.Collect(maps.Keys(cases)), "\n"), string(synth.Read(t, "docs/check.md"))
	for _, r := range Rules() {
		if !strings.Contains(tested, r.Name+" "+string(r.Severity)) || !strings.Contains(manual, fmt.Sprintf("| `%s` | %s |", r.Name, r.Severity)) {
			t.Errorf("%s lacks a case, or a row in docs/check.md", r.Name)
		}
	}
}

// A liar is an image in which some entries have new records.
type liar struct {
	*pecoff.File
	table   []xdata.Function
	records []byte
}

const liesAt = 0x7000_0000

func (l *liar) Functions() []xdata.Function { return l.table }

func (l *liar) Bytes(rva uint32) []byte {
	if rva-liesAt < uint32(len(l.records)) {
		return l.records[rva-liesAt:]
	}
	return l.File.Bytes(rva)
}

// lie changes the register, size or offset of one operation.
func lie(r *rand.Rand, info *xdata.Info) {
	op := &info.Ops[r.IntN(len(info.Ops))]
	switch {
	case op.Kind == xdata.SetFrame:
		op.Value = (op.Value + 16*uint32(1+r.IntN(15))) % 256
		info.FrameOffset = op.Value
	case op.Kind == xdata.AllocSmall:
		op.Value = (op.Value+8*uint32(r.IntN(15)))%128 + 8
	case allocates(*op), saves(*op) && r.IntN(2) == 0:
		op.Value += 16 * uint32(1+r.IntN(4))
	default:
		for was := op.Reg; op.Reg == was || !op.Reg.Nonvolatile(); {
			op.Reg = was&xdata.XMM0 | xdata.Reg(r.IntN(16))
		}
	}
}

func TestPlantedLiesBecomeErrors(t *testing.T) {
	rounds := map[string]int{synth.Path("testdata/msvc.exe"): 40, synth.Path("testdata/gcc.dll"): 40}
	for _, name := range []string{"conpty.node", "OpenConsole.exe", "lightningcss.exe", "kernelbase.dll", "libvips-42.dll"} {
		if corpus := os.Getenv("CORPUS"); corpus != "" {
			rounds[filepath.Join(corpus, "images", name)] = 2
		}
	}
	for path, n := range rounds {
		file := synth.Must(pecoff.Parse(synth.Must(os.ReadFile(path))))
		planted, caught := 0, 0
		for seed := range n {
			p, c := plant(file, rand.New(rand.NewPCG(uint64(seed), 1)))
			planted, caught = planted+p, caught+c
		}
		if t.Logf("%s: %d of %d lies caught", filepath.Base(path), caught, planted); planted == 0 || 100*caught < 99*planted {
			t.Error("that is under 99%")
		}
	}
}

// plant tells lies about a third of the entries that have no finding. Chained
// records keep their true parents, so each lie concerns its own entry alone.
func plant(file *pecoff.File, r *rand.Rand) (planted, caught int) {
	unsound, lied := map[uint32]bool{}, map[uint32]bool{}
	for _, f := range synth.Must(Check(file, Options{})).Findings {
		unsound[f.Function] = true
	}
	l := &liar{File: file, table: slices.Clone(file.Functions())}
	for i, entry := range l.table {
		var info xdata.Info
		if synth.Must(info.Decode(file.Bytes(entry.UnwindInfo))); len(info.Ops) > 0 && !unsound[entry.Begin] && r.IntN(3) == 0 {
			lie(r, &info)
			l.table[i].UnwindInfo, l.records = liesAt+uint32(len(l.records)), synth.Must(info.Append(l.records))
			lied[entry.Begin] = true
		}
	}
	planted = len(lied)
	for _, f := range synth.Must(Check(l, Options{})).Findings {
		if f.Severity == Error {
			delete(lied, f.Function)
		}
	}
	return planted, planted - len(lied)
}
