# Assembly whose unwind data is missing or wrong. The test knows it by its section, and requires that Windows' own
# rules fail somewhere in each function.
	.include "macros.s"
	.set serial, 1100
	.section .untrue, "xr"

function no_entry
	push rbx
	push r12
	sub rsp, 0x28
	scramble rbx, r12
	call inner
	add rsp, 0x28
	restore r12, rbx
	ret

# The System V habit, as in libgcrypt.
function no_entry_frame
	push rbp
	mov rbp, rsp
	push r15
	sub rsp, 0x28
	and rsp, -32
	scramble r15
	call inner
	mov r15, [rbp - 8]
	leave
	ret

# The old RSP is kept in the frame, as in OpenSSL and x264.
function no_entry_realigned
	mov rax, rsp
	push rsi
	sub rsp, 0x40
	and rsp, -64
	mov [rsp + 0x28], rax
	scramble rsi, rax
	call inner
	mov rax, [rsp + 0x28]
	mov rsi, [rax - 8]
	mov rsp, rax
	ret

function no_entry_xmm
	mov [rsp + 8], rdi
	sub rsp, 0x48
	movaps [rsp + 0x20], xmm6
	movups [rsp + 0x30], xmm15
	scramble rdi
	scramble_xmm xmm6, xmm15
	call leaf
	movaps xmm6, [rsp + 0x20]
	movups xmm15, [rsp + 0x30]
	add rsp, 0x48
	mov rdi, [rsp + 8]
	ret

function no_entry_tail_call
	push r14
	scramble r14
	pop r14
	jmp inner

function no_entry_jump_table
	push rdi
	scramble rdi
	cmp ecx, 1
	ja 2f
	lea rdx, [rip + .Lcases]
	movsxd rax, dword ptr [rdx + 4 * rcx]
	add rax, rdx
	jmp rax
1:	push rsi
	scramble rsi
	pop rsi
2:	pop rdi
	ret
	.p2align 2
.Lcases:
	.long 1b - .Lcases, 2b - .Lcases

function no_entry_loop
	push rbx
	mov ebx, ecx
1:	push rbp
	scramble rbp
	pop rbp
	dec ebx
	jnz 1b
	pop rbx
	ret

# The probe of GCC's code. Like MinGW's, it pushes and has no entry.
function ___chkstk_ms
	push rcx
	push rax
	mov rcx, rsp
1:	sub rcx, 0x1000
	test [rcx], al
	sub rax, 0x1000
	ja 1b
	restore rax, rcx
	ret

proc empty_record
	.seh_endprologue
	push rsi
	push rdi
	sub rsp, 0x28
	scramble rsi, rdi
	call inner
	add rsp, 0x28
	restore rdi, rsi
	ret
	.seh_endproc

proc wrong_size
	save rbx
	sub rsp, 0x40
	.seh_stackalloc 0x20
	.seh_endprologue
	scramble rbx
	call inner
	nop
	add rsp, 0x40
	pop rbx
	ret
	.seh_endproc

proc wrong_order
	push rsi
	.seh_pushreg rdi
	push rdi
	.seh_pushreg rsi
	allocate 0x28
	.seh_endprologue
	scramble rsi, rdi
	call leaf
	nop
	add rsp, 0x28
	restore rdi, rsi
	ret
	.seh_endproc

proc missing_save
	allocate 0x38
	.seh_endprologue
	mov [rsp + 0x30], r12
	movaps [rsp + 0x20], xmm7
	scramble r12
	scramble_xmm xmm7
	call leaf
	movaps xmm7, [rsp + 0x20]
	mov r12, [rsp + 0x30]
	add rsp, 0x38
	ret
	.seh_endproc

# Inline assembly that pushes, in a compiler's function.
proc late_pushes
	save rbx
	allocate 0x20
	.seh_endprologue
	scramble rbx
	push r15
	push rax
	scramble r15
	sub rsp, 0x20
	call inner
	add rsp, 0x20
	restore rax, r15
	nop
	add rsp, 0x20
	pop rbx
	ret
	.seh_endproc

# Two functions that end in the same instructions.
function sharer_one
	push rbx
	push rsi
	scramble rbx
	jmp .Lshared_tail

function sharer_two
	push rbx
	push rsi
	push rdi
	scramble rbx, rdi
	pop rdi
.Lshared_tail:
	scramble rsi
	restore rsi, rbx
	ret

# Frames of every kind on one stack.
function nested
	push r13
	sub rsp, 0x20
	scramble r13
	call no_entry_frame
	call wrong_size
	call realigned
	add rsp, 0x20
	pop r13
	ret
