package x86

// RotationLen is the length of "rol r64, imm8" and of "ror r64, imm8".
const RotationLen = 4

// IdleRotations returns how many rotations code starts with that together leave their register as it was, or 0.
// Valgrind's marker for a client request, which Zig emits too, is
//
//	rol rdi, 3; rol rdi, 13; rol rdi, 61; rol rdi, 51
func IdleRotations(code []byte) int {
	const (
		rexW, rexB  = 0x48, 1
		opcode      = 0xc1
		left, right = 0xc0, 0xc8 // ModRM, without the register
		regMask     = 7
		maxCount    = 8
	)
	bits := 0
	for i := range min(maxCount, len(code)/RotationLen) {
		rex, op, modRM, by := code[i*RotationLen], code[i*RotationLen+1], code[i*RotationLen+2], code[i*RotationLen+3]
		sameRegister := rex == code[0] && modRM&regMask == code[2]&regMask
		if op != opcode || rex&^rexB != rexW || !sameRegister {
			return 0
		}
		switch modRM &^ regMask {
		case left:
			bits += int(by)
		case right:
			bits -= int(by)
		default:
			return 0
		}
		if bits%64 == 0 {
			return i + 1
		}
	}
	return 0
}
