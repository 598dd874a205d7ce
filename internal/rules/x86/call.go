package x86

import "iter"

// LongestCall is the length of the longest call, prefixes aside: call [rsp+disp32].
const LongestCall = 7

const opcodeCall, directCallLen = 0xe8, 5

// FollowsCall reports whether the instruction before an address can be a call. bytesAt gives the
// code from an address on. The answer is known if at least need bytes before the address are at hand.
func FollowsCall[A uint32 | uint64](bytesAt func(A) []byte, address, need A) (follows, known bool) {
	code := Before(bytesAt, address)
	if len(code) == 0 || A(len(code)) < need {
		return false, false
	}
	if at := len(code) - directCallLen; at >= 0 && code[at] == opcodeCall { // most are, and need no decoding
		return true, true
	}
	for range CallsEnding(code) {
		return true, true
	}
	return false, true
}

// Before returns the bytes that a call could take before an address, as many as are at hand.
func Before[A uint32 | uint64](bytesAt func(A) []byte, address A) []byte {
	if len(bytesAt(address-1)) == 0 { // so it is for most words of a stack
		return nil
	}
	for back := min(address, LongestCall); back > 0; back-- {
		if code := bytesAt(address - back); len(code) >= int(back) {
			return code[:back]
		}
	}
	return nil
}

// CallsEnding yields each call that code can end with. Read backwards, bytes may be several. Prefixes are left out.
func CallsEnding(code []byte) iter.Seq[Inst] {
	return func(yield func(Inst) bool) {
		const shortest, indirect = 2, 0xff
		for n := shortest; n <= min(LongestCall, len(code)); n++ {
			start := code[len(code)-n:]
			if start[0] != opcodeCall && start[0] != indirect {
				continue
			}
			var inst Inst
			inst.Decode(start)
			if inst.IsCall() && int(inst.Len) == n && !yield(inst) {
				return
			}
		}
	}
}
