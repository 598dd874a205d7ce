package repair

import (
	"testing"

	"github.com/unwind64/unwind64/internal/rules/table"
	"github.com/unwind64/unwind64/internal/testing/synth"
)

func TestEveryRestatementFindsTheFrame(t *testing.T) {
	forEachProgram(t, func(t *testing.T, p *program) {
		old := p.table()
		for _, g := range newGatherer(old, p.faults, p.options).gatherAll() {
			for i := range g.points {
				checkRestatements(t, old, &g.points[i])
			}
		}
	})
}

func checkRestatements(t *testing.T, old *table.Table, at *point) {
	for c := range restatements(at, false) {
		restated := tableOf(old, &Repair{Add: []Entry{{Range: c.Range, Info: c.info()}}})
		var fragment table.Fragment
		if restated == nil || fragment.Load(restated, restated.Entries()[0]) != nil {
			t.Fatalf("at %x: no record holds %v", at.RVA-synth.CodeAt, c.ops)
		}
		if body := fragment.Body(); at.state.Compare(&body.Rule).Frame {
			t.Errorf("at %x: %s is offered", at.RVA-synth.CodeAt, body)
		}
	}
}
