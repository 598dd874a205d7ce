package flow

import (
	"math/rand/v2"
	"testing"
)

func TestQueueGivesLowestAddressFirst(t *testing.T) {
	var q queue
	for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(100) {
		q.add(uint32(16*n), int32(99-n))
	}
	for n := range 100 {
		if got := q.take(); got != int32(99-n) {
			t.Fatalf("take %d gave block %d, want %d", n, got, 99-n)
		}
	}
}
