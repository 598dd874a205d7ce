package cursor

// Touch loads the first bytes of data, up to a limit, into the processor's cache. A reader whose every step waits
// for the one before would meet its misses one by one; these overlap. Keep the result, or the loads are dropped.
func Touch(data []byte, limit int) (sum byte) {
	const cacheLine = 64
	data = data[:min(len(data), limit)]
	for i := 0; i < len(data); i += cacheLine {
		sum += data[i]
	}
	return sum
}
