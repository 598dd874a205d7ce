package flow

// A queue is a heap of blocks that gives the lowest address first, so that most
// paths reach a block before it runs. container/heap would allocate for each one.
type queue []uint64

func (q *queue) add(rva uint32, block int32) {
	h := append(*q, uint64(rva)<<32|uint64(block))
	for i := len(h) - 1; i > 0 && h[i] < h[(i-1)/2]; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*q = h
}

func (q *queue) take() int32 {
	h := *q
	first := h[0]
	h[0], h = h[len(h)-1], h[:len(h)-1]
	for i, child := 0, 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1] < h[child] {
			child++
		}
		if h[i] <= h[child] {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	*q = h
	return int32(first)
}
