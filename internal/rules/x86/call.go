package x86

// LongestCall is the length of the longest call, prefixes aside: call [rsp+disp32].
const LongestCall = 7

// FollowsCall reports whether the instruction before an address can be a call. bytesAt gives the
// code from an address on. The answer is known if at least need bytes before the address are at hand.
func FollowsCall[A uint32 | uint64](bytesAt func(A) []byte, address, need A) (follows, known bool) {
	for back := min(address, LongestCall); back >= max(need, 1); back-- {
		if code := bytesAt(address - back); len(code) >= int(back) {
			return EndsInCall(code[:back]), true
		}
	}
	return false, false
}

// EndsInCall reports whether code can end with a call instruction.
func EndsInCall(code []byte) bool {
	const shortestCall = 2 // call rax
	const direct, indirect = 0xe8, 0xff
	for length := shortestCall; length <= min(LongestCall, len(code)); length++ {
		tail := code[len(code)-length:]
		if opcode := tail[0]; opcode != direct && opcode != indirect {
			continue
		}
		var inst Inst
		inst.Decode(tail)
		if inst.IsCall() && int(inst.Len) == length {
			return true
		}
	}
	return false
}
