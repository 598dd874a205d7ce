package x86

// This file has the tables of Skip.

// Traits are what may make Skip stop at an instruction, and the size of its memory operand.
type traits uint64

// Each of these is the position of a byte of traits. Bit n of it stands for the number n in a field of ModRM.
const (
	writesReg       = 8 * iota // it writes the general register in reg
	writesRM                   // or the one in rm
	writesVectorReg            // or an XMM register
	writesVectorRM
	storesBy   // it stores to memory, by the base in rm
	unknownFor // reg extends the opcode to one that Skip does not know
	otherTraits
	operandSize // this one is a number: the bytes of SIB and of the displacement

	everyNumber = 0xff
)

const (
	mayIndexTable traits = 1 << (otherTraits + iota) // a SIB byte follows, and maybe a displacement of 32 bits
	growsIfWide                                      // with REX.W, its constant has 64 bits
	takesNoPrefix                                    // 66, f2 or f3 may change its length
	transfers                                        // it may be a branch, a call or a trap
)

// A form is what Skip knows of an opcode. It leaves out writes of RAX, RDX and the flags that no operand names.
type form struct {
	ofModRM traits // it has those of these that its ModRM byte has
	always  traits
	size    uint64 // of the opcode's last byte, ModRM and the constant
}

var (
	selectsForm = [256]bool{prefix66: true, prefixF2: true, prefixF3: true}
	forms       = knownForms() // of the one-byte map, and of 0f
	modRMTraits = traitsOfModRMs()
)

// plain returns the form of an opcode that only a constant of some bytes follows.
func plain(constant uint64) form { return form{always: takesNoPrefix, size: 1 + constant} }

// withModRM returns the form of an opcode that an operand and a constant of some bytes follow.
func withModRM(writes traits, constant uint64) form {
	f := form{ofModRM: writes | everyNumber<<operandSize | mayIndexTable, size: 2 + constant}
	if constant == 4 {
		f.always = takesNoPrefix
	}
	return f
}

func (f form) transferring() form {
	f.always |= transfers
	return f
}

// only returns the form for some values of ModRM.reg, and for no other.
func (f form) only(regs ...int) form {
	f.ofModRM |= everyNumber << unknownFor
	for _, reg := range regs {
		f.ofModRM &^= 1 << (unknownFor + reg)
	}
	return f
}

func knownForms() (maps [2][256]form) {
	const (
		toReg, toRM             = everyNumber << writesReg, everyNumber<<writesRM | everyNumber<<storesBy
		toVectorReg, toVectorRM = everyNumber << writesVectorReg, everyNumber<<writesVectorRM | everyNumber<<storesBy
	)
	one, two := &maps[0], &maps[1]
	for opcode := range 256 {
		unknown := form{always: everyNumber << unknownFor}
		one[opcode], two[opcode] = unknown, unknown
	}
	set := func(table *[256]form, f form, opcodes ...int) {
		for _, opcode := range opcodes {
			table[opcode] = f
		}
	}
	for row := 0; row < 0x40; row += 8 { // add, or, adc, sbb, and, sub, xor, cmp
		set(one, withModRM(toRM, 0), row, row+1)
		set(one, withModRM(toReg, 0), row+2, row+3)
		one[row+4], one[row+5] = plain(1), plain(4)
	}
	for condition := range 16 {
		one[0x70+condition] = plain(1).transferring() // jcc
		two[0x80+condition] = plain(4).transferring() // jcc
		two[0x40+condition] = withModRM(toReg, 0)     // cmov
		two[0x90+condition] = withModRM(toRM, 0)      // set
	}
	for reg := range 8 { // mov of a constant; REX.B extends the register, as it does rm
		one[0xb0+reg], one[0xb8+reg] = plain(1), plain(4)
		one[0xb0+reg].always |= 1 << (writesRM + reg)
		one[0xb8+reg].always |= 1<<(writesRM+reg) | growsIfWide
	}
	one[0x90] = form{always: 1 << writesRM, size: 1}                // nop, or with REX.B, xchg r8, rax
	set(one, withModRM(0, 0), 0x38, 0x39, 0x3a, 0x3b)               // cmp
	set(one, withModRM(toReg, 0), 0x63, 0x8a, 0x8b, 0x8d)           // movsxd, mov, lea
	set(one, withModRM(toReg, 4), 0x69)                             // imul
	set(one, withModRM(toReg, 1), 0x6b)                             // imul
	set(one, withModRM(toRM, 0), 0x88, 0x89, 0xd0, 0xd1, 0xd3)      // mov, shifts
	set(one, withModRM(toRM, 1), 0x80, 0x83, 0xc0, 0xc1)            // arithmetic with a constant, shifts
	set(one, withModRM(toRM, 4), 0x81)                              // arithmetic with a constant
	set(one, withModRM(toRM, 1).only(0), 0xc6)                      // mov
	set(one, withModRM(toRM, 4).only(0), 0xc7)                      // mov
	set(one, withModRM(toRM, 0).only(0, 1, 2).transferring(), 0xff) // inc, dec, call
	set(one, withModRM(0, 0), 0x84, 0x85)                           // test
	set(one, withModRM(0, 1).only(0), 0xf6)                         // test
	set(one, withModRM(0, 4).only(0), 0xf7)                         // test
	set(one, plain(1), 0xa8)                                        // test
	set(one, plain(4), 0xa9)                                        // test
	set(one, plain(4).transferring(), 0xe8)                         // call
	set(one, plain(0).transferring(), 0xcc)                         // int3
	set(one, plain(0), 0x98, 0x99)                                  // cdqe, cqo

	set(two, withModRM(0, 0), 0x1f)                                   // nop
	set(two, withModRM(toReg, 0), 0xaf, 0xb6, 0xb7, 0xbe, 0xbf, 0xd7) // imul, movzx, movsx, pmovmskb
	set(two, withModRM(toVectorReg, 0), 0x10, 0x28, 0x6e, 0x6f)       // movups, movaps, movd, movdqa
	set(two, withModRM(toVectorReg, 0), 0x57, 0x74, 0xdb, 0xef)       // xorps, pcmpeqb, pand, pxor
	set(two, withModRM(toVectorRM, 0), 0x11, 0x29, 0x7f)              // movups, movaps, movdqa
	return maps
}

// traitsOfModRMs returns each trait that an instruction may have by its ModRM byte.
func traitsOfModRMs() (all [256]traits) {
	for modRM := range all {
		mod, reg, rm := modRM>>6, modRM>>3&7, modRM&7
		t := traits(1<<writesReg|1<<writesVectorReg|1<<unknownFor) << reg
		switch {
		case mod == modRegister:
			t |= traits(1<<writesRM|1<<writesVectorRM) << rm
		case mod == modNoDisp && rm == noBase: // it counts from RIP
			t |= 4 << operandSize
		default:
			t |= 1<<(storesBy+rm) | [...]traits{modDisp8: 1, modDisp32: 4}[mod]<<operandSize
		}
		if mod != modRegister && rm == sibFollows {
			t += 1 << operandSize
			if mod != modDisp8 {
				t |= mayIndexTable
			}
		}
		all[modRM] = t
	}
	return all
}
