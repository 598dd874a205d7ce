package flow

// A queue is a heap of blocks that gives the lowest address first, so that most
// paths reach a block before it runs. container/heap would allocate for each one.
// An item has the address in its high half, and the block in its low half.
type queue []uint64

func (q *queue) add(rva uint32, block int32) {
	heap := append(*q, uint64(rva)<<32|uint64(block))
	for i := len(heap) - 1; i > 0; {
		parent := (i - 1) / 2
		if heap[parent] <= heap[i] {
			break
		}
		heap[i], heap[parent] = heap[parent], heap[i]
		i = parent
	}
	*q = heap
}

func (q *queue) take() int32 {
	first, last := (*q)[0], len(*q)-1
	(*q)[0] = (*q)[last]
	heap := (*q)[:last]
	for i := 0; ; {
		least := i
		for child := 2*i + 1; child <= 2*i+2 && child < len(heap); child++ {
			if heap[child] < heap[least] {
				least = child
			}
		}
		if least == i {
			break
		}
		heap[i], heap[least] = heap[least], heap[i]
		i = least
	}
	*q = heap
	return int32(first)
}
