# void catcher(void (*through)(void (*)(void)), void (*raise)(void), uint64_t seen[4])
# It is __try { through(raise); } __except (1) { note four registers }, with known values in those.
	.intel_syntax noprefix
	.globl catcher
	.seh_proc catcher
catcher:
	push rbx
	.seh_pushreg rbx
	push rsi
	.seh_pushreg rsi
	push r12
	.seh_pushreg r12
	sub rsp, 0x40
	.seh_stackalloc 0x40
	movaps [rsp+0x30], xmm6
	.seh_savexmm xmm6, 0x30
	.seh_endprologue
	mov [rsp+0x20], r8
	mov ebx, 0x11
	mov esi, 0x22
	mov r12d, 0x33
	mov eax, 0x44
	movq xmm6, rax
	mov rax, rcx
	mov rcx, rdx
.Ltry:
	call rax
	nop
.Ltried:
	jmp .Ldone
.Lexcept:
	mov rax, [rsp+0x20]
	mov [rax], rbx
	mov [rax+8], rsi
	mov [rax+16], r12
	movq [rax+24], xmm6
.Ldone:
	movaps xmm6, [rsp+0x30]
	add rsp, 0x40
	pop r12
	pop rsi
	pop rbx
	ret
	.seh_handler __C_specific_handler, @except
	.seh_handlerdata
	.long 1
	.rva .Ltry, .Ltried
	.long 1
	.rva .Lexcept
	.text
	.seh_endproc
