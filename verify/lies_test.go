package verify

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
	"github.com/unwind64/unwind64/pecoff"
	"github.com/unwind64/unwind64/xdata"
)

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
	images := []string{"conpty.node", "OpenConsole.exe", "lightningcss.exe", "kernelbase.dll", "libvips-42.dll"}
	for _, name := range images {
		if corpus := os.Getenv("CORPUS"); corpus != "" {
			rounds[filepath.Join(corpus, "images", name)] = 2
		}
	}
	for path, n := range rounds {
		file := synth.Must(pecoff.Parse(synth.Must(os.ReadFile(path))))
		planted, caught := 0, 0
		for seed := range n {
			p, c := plant(t, file, rand.New(rand.NewPCG(uint64(seed), 1)))
			planted, caught = planted+p, caught+c
		}
		t.Logf("%s: %d of %d lies caught", filepath.Base(path), caught, planted)
		if planted == 0 || 100*caught < 99*planted {
			t.Error("that is under 99%")
		}
	}
}

// plant tells lies about a third of the entries that have no finding. Chained
// records keep their true parents, so each lie concerns its own entry alone.
func plant(t *testing.T, file *pecoff.File, r *rand.Rand) (planted, caught int) {
	unsound, lied := map[uint32]bool{}, map[uint32]bool{}
	for _, f := range synth.Must(Check(file, Options{})).Findings {
		unsound[f.Function] = true
	}
	l := &liar{File: file, table: slices.Clone(file.Functions())}
	for i, entry := range l.table {
		var info xdata.Info
		synth.Must(info.Decode(file.Bytes(entry.UnwindInfo)))
		if len(info.Ops) > 0 && !unsound[entry.Begin] && r.IntN(3) == 0 {
			lie(r, &info)
			l.table[i].UnwindInfo, l.records = liesAt+uint32(len(l.records)), synth.Must(info.Append(l.records))
			lied[entry.Begin] = true
		}
	}
	if diff := screenedAndLong(l); diff != "" {
		t.Errorf("-long +screened:\n%s", diff)
	}
	planted = len(lied)
	for _, f := range synth.Must(Check(l, Options{})).Findings {
		if f.Severity == Error {
			delete(lied, f.Function)
		}
	}
	return planted, planted - len(lied)
}
