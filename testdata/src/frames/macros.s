	.intel_syntax noprefix
	.set serial, 0

# Gives each register a value that no other has had, so that one restored from the wrong place shows.
.macro scramble regs:vararg
	.irp reg, \regs
	.set serial, serial + 1
	mov \reg, 0x5a000000 + serial
	.endr
.endm

.macro scramble_xmm regs:vararg
	.irp reg, \regs
	.set serial, serial + 1
	movups \reg, [rip + noise + serial % 240]
	.endr
.endm

.macro function name
	.globl \name
	.p2align 4, 0xcc
\name:
.endm

# A function with a table entry, which ends at .seh_endproc.
.macro proc name
	function \name
	.seh_proc \name
.endm

.macro save regs:vararg
	.irp reg, \regs
	push \reg
	.seh_pushreg \reg
	.endr
.endm

.macro allocate size
	sub rsp, \size
	.seh_stackalloc \size
.endm

.macro restore regs:vararg
	.irp reg, \regs
	pop \reg
	.endr
.endm

# A table entry for a record that is written out byte by byte.
.macro entry begin, end, record
	.section .pdata, "dr"
	.rva \begin, \end, \record
	.section .xdata, "dr"
	.p2align 2
\record:
.endm
