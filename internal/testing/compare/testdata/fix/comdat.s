# Two COMDAT functions with no unwind data. Nothing calls the second.
	.intel_syntax noprefix
	.section .text$shared, "xr"
	.linkonce discard
	.globl shared
shared:
	push rbx
	sub rsp, 0x20
	call rcx
	push rsi
	sub rsp, 0x28
	call rax
	add rsp, 0x28
	pop rsi
	add rsp, 0x20
	pop rbx
	ret

	.section .text$unused, "xr"
	.linkonce discard
	.globl unused
unused:
	sub rsp, 0x28
	call rcx
	add rsp, 0x28
	ret
