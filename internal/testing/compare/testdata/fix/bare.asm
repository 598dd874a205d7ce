; Functions with no unwind data. Each takes a callback, and calls it with the caller's registers changed.
default rel
global plain, late, realigned

%macro change_registers 0
	xor ebx, ebx
	xor esi, esi
	xor r12d, r12d
	pxor xmm6, xmm6
%endmacro

section .text
plain:
	push rbx
	push rsi
	push r12
	sub rsp, 0x60
	movaps [rsp+0x50], xmm6
	change_registers
	call rcx
	movaps xmm6, [rsp+0x50]
	add rsp, 0x60
	pop r12
	pop rsi
	pop rbx
	ret

; It pushes and allocates again after its first call.
late:
	push rbx
	sub rsp, 0x20
	mov rbx, rcx
	call .nothing
	push rsi
	push r12
	sub rsp, 0x60
	movaps [rsp+0x50], xmm6
	mov rcx, rbx
	change_registers
	call rcx
	movaps xmm6, [rsp+0x50]
	add rsp, 0x60
	pop r12
	pop rsi
	add rsp, 0x20
	pop rbx
	ret
.nothing:
	ret

realigned:
	push rbp
	push rbx
	push rsi
	push r12
	sub rsp, 0x18
	movaps [rsp], xmm6
	mov rbp, rsp
	sub rsp, 0x80
	and rsp, -64
	change_registers
	call rcx
	mov rsp, rbp
	movaps xmm6, [rsp]
	add rsp, 0x18
	pop r12
	pop rsi
	pop rbx
	pop rbp
	ret
