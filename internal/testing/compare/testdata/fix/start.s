# The record of the second function has the wrong size.
	.intel_syntax noprefix
	.macro function name, described, callee
	.globl \name
	.seh_proc \name
\name:
	sub rsp, 0x28
	.seh_stackalloc \described
	.seh_endprologue
	call \callee
	add rsp, 0x28
	ret
	.seh_endproc
	.endm

	.text
	function start, 0x28, wrong
	function wrong, 0x38, last
	function last, 0x28, shared
