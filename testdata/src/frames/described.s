# Functions whose unwind data is true at every instruction, and the entry point that calls everything.
	.include "macros.s"

	.section .rdata, "dr"
	.globl noise
noise:
	.rept 256
	.byte (. - noise) * 37 % 251
	.endr

	.text
# No sample has a caller beyond start, which leaves nothing of the loader in a register.
proc start
	allocate 0x28
	.seh_endprologue
	scramble rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
	scramble_xmm xmm0, xmm1, xmm2, xmm3, xmm4, xmm5, xmm6, xmm7, xmm8, xmm9, xmm10, xmm11, xmm12, xmm13, xmm14, xmm15
	call main
	xor eax, eax
	add rsp, 0x28
	ret
	.seh_endproc

.macro call_with callee, arguments:vararg
	.irp argument, \arguments
	mov ecx, \argument
	call \callee
	.endr
.endm

proc main
	save rbx
	allocate 0x20
	.seh_endprologue
	scramble rbx
	.irp callee, all_pushes, home_saves, frame_in_r13, realigned, xmm_saves, far_saves, big_frame, flags_pushed
	call \callee
	.endr
	call_with tail_calls, 0, 1, 2
	call_with jump_table, 0, 1, 2
	call_with chained, 0, 1, 2
	call_with hot, 0, 1
	call_with version_2, 0, 1
	call_with recursive, 3
	call gcc_main
	call clang_main

	.irp callee, no_entry, no_entry_frame, no_entry_realigned, no_entry_xmm, no_entry_tail_call, empty_record
	call \callee
	.endr
	.irp callee, wrong_size, wrong_order, missing_save, late_pushes, sharer_one, sharer_two, nested
	call \callee
	.endr
	call_with no_entry_jump_table, 0, 1
	call_with no_entry_loop, 2
	add rsp, 0x20
	pop rbx
	ret
	.seh_endproc

function leaf
	lea eax, [rcx + 1]
	ret

# The usual callee. It hides the registers that others use for their frames.
proc inner
	save rbp, rbx, r13
	.seh_endprologue
	scramble rbp, rbx, r13
	restore r13, rbx, rbp
	ret
	.seh_endproc

proc all_pushes
	save r15, r14, r13, r12, rdi, rsi, rbp, rbx
	allocate 0x88
	.seh_endprologue
	scramble rbx, rbp, rsi, rdi, r12, r13, r14, r15
	call inner
	add rsp, 0x88
	restore rbx, rbp, rsi, rdi, r12, r13, r14, r15
	ret
	.seh_endproc

# MSVC saves into the caller's home space first, and describes that at the end of the prolog.
proc home_saves
	mov [rsp + 8], rbx
	mov [rsp + 0x10], rsi
	save rdi
	allocate 0x20
	.seh_savereg rbx, 0x30
	.seh_savereg rsi, 0x38
	.seh_endprologue
	scramble rbx, rsi, rdi
	call inner
	mov rbx, [rsp + 0x30]
	mov rsi, [rsp + 0x38]
	add rsp, 0x20
	pop rdi
	ret
	.seh_endproc

# A frame register other than RBP, with an offset, a save after it is set, and alloca.
proc frame_in_r13
	save r13, rbp
	allocate 0x48
	lea r13, [rsp + 0x30]
	.seh_setframe r13, 0x30
	mov [r13 + 8], r12
	.seh_savereg r12, 0x38
	.seh_endprologue
	scramble rbp, r12
	mov eax, 0x70
	sub rsp, rax
	call inner
	mov r12, [r13 + 8]
	lea rsp, [r13 + 0x18]
	restore rbp, r13
	ret
	.seh_endproc

proc realigned
	save rbx, rsi
	mov rbx, rsp
	.seh_setframe rbx, 0
	.seh_endprologue
	sub rsp, 0x40
	and rsp, -128
	scramble rsi
	call frame_in_r13
	lea rsp, [rbx + 0]
	restore rsi, rbx
	ret
	.seh_endproc

proc xmm_saves
	allocate 0xc8
	.irp n, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
	movaps [rsp + 0x20 + 16 * (\n - 6)], xmm\n
	.seh_savexmm xmm\n, 0x20 + 16 * (\n - 6)
	.endr
	.seh_endprologue
	scramble_xmm xmm6, xmm7, xmm8, xmm9, xmm10, xmm11, xmm12, xmm13, xmm14, xmm15
	call inner
	.irp n, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
	movaps xmm\n, [rsp + 0x20 + 16 * (\n - 6)]
	.endr
	add rsp, 0xc8
	ret
	.seh_endproc

# The forms with 32 bits, which an assembler keeps for frames too large to record.
function far_saves
	sub rsp, 0x48
1:	mov [rsp + 0x38], r14
2:	movaps [rsp + 0x20], xmm9
3:	scramble r14
	scramble_xmm xmm9
	call inner
	movaps xmm9, [rsp + 0x20]
	mov r14, [rsp + 0x38]
	add rsp, 0x48
	ret
.Lfar_end:
	entry far_saves, .Lfar_end, .Lfar_record
	.byte 1, 3b - far_saves, 9, 0
	.byte 3b - far_saves, 0x99 # SAVE_XMM128_FAR xmm9
	.long 0x20
	.byte 2b - far_saves, 0xe5 # SAVE_NONVOL_FAR r14
	.long 0x38
	.byte 1b - far_saves, 0x11 # ALLOC_LARGE
	.long 0x48
	.short 0

	.text
# The probe is called from within the prolog.
proc big_frame
	save rdi
	mov eax, 0x2040
	call __chkstk
	sub rsp, rax
	.seh_stackalloc 0x2040
	.seh_endprologue
	scramble rdi
	call inner
	add rsp, 0x2040
	pop rdi
	ret
	.seh_endproc

# Touches each page of the RAX bytes below the caller's frame. It may change only R10 and R11.
function __chkstk
	mov r10, rsp
	mov r11, rsp
	sub r11, rax
1:	sub r10, 0x1000
	test [r10], al
	cmp r10, r11
	ja 1b
	ret

proc flags_pushed
	pushfq
	.seh_stackalloc 8
	.seh_endprologue
	mov eax, [rsp]
	mov qword ptr [rsp], 0
	add rsp, 8
	ret
	.seh_endproc

# Epilogs that end in a direct jump, a jump through memory, and a jump through a register.
proc tail_calls
	save rsi
	allocate 0x20
	.seh_endprologue
	scramble rsi
	cmp ecx, 1
	je 1f
	ja 2f
	add rsp, 0x20
	pop rsi
	jmp inner
1:	add rsp, 0x20
	pop rsi
	rex64 jmp [rip + leaf_pointer]
2:	lea rax, [rip + home_saves]
	add rsp, 0x20
	pop rsi
	rex64 jmp rax
	.seh_endproc

	.data
leaf_pointer:
	.quad leaf

	.text
# A jump through a register that is no tail call, with its table in the function as MSVC has it.
proc jump_table
	save r12
	allocate 0x20
	.seh_endprologue
	scramble r12
	cmp ecx, 2
	ja .Lcase2
	lea rdx, [rip + __ImageBase]
	mov eax, [rdx + 4 * rcx + .Lcases@IMGREL]
	add rax, rdx
	jmp rax
.Lcase0:
	call leaf
	jmp .Lcase2
.Lcase1:
	call inner
.Lcase2:
	add rsp, 0x20
	pop r12
	ret
	.p2align 2
.Lcases:
	.rva .Lcase0, .Lcase1, .Lcase2
	.seh_endproc

# MSVC's shrink wrapping: each fragment saves one more register, and chains to the one before.
function chained
	push rbx
1:	sub rsp, 0x30
2:	scramble rbx
	test ecx, ecx
	jz .Lchained_exit
.Lchained_rsi:
	mov [rsp + 0x20], rsi
3:	scramble rsi
	cmp ecx, 1
	jne .Lchained_rdi
.Lchained_back:
	call inner
	mov rsi, [rsp + 0x20]
.Lchained_exit:
	add rsp, 0x30
	pop rbx
	ret
.Lchained_end:
	.p2align 4, 0xcc
.Lchained_rdi:
	mov [rsp + 0x28], rdi
4:	scramble rdi
	call leaf
	mov rdi, [rsp + 0x28]
	jmp .Lchained_back
.Lrdi_end:
	entry chained, .Lchained_rsi, .Lchained_record
	.byte 1, 2b - chained, 2, 0
	.byte 2b - chained, 0x52, 1b - chained, 0x30 # ALLOC_SMALL 0x30, PUSH_NONVOL rbx
	entry .Lchained_rsi, .Lchained_exit, .Lrsi_record
	.byte 0x21, 3b - .Lchained_rsi, 2, 0
	.byte 3b - .Lchained_rsi, 0x64, 4, 0 # SAVE_NONVOL rsi, 0x20
	.rva chained, .Lchained_rsi, .Lchained_record
	entry .Lchained_exit, .Lchained_end, .Lexit_record
	.byte 0x21, 0, 0, 0
	.rva chained, .Lchained_rsi, .Lchained_record
	entry .Lchained_rdi, .Lrdi_end, .Lrdi_record
	.byte 0x21, 4b - .Lchained_rdi, 2, 0
	.byte 4b - .Lchained_rdi, 0x74, 5, 0 # SAVE_NONVOL rdi, 0x28
	.rva .Lchained_rsi, .Lchained_exit, .Lrsi_record

	.text
# GCC's cold part is no fragment: it has a record of its own, with an empty prolog that describes the whole frame.
proc hot
	save rdi
	allocate 0x20
	.seh_endprologue
	scramble rdi
	test ecx, ecx
	jnz hot.cold
	add rsp, 0x20
	pop rdi
	ret
	.seh_endproc

proc hot.cold
	.seh_stackalloc 0x28
	.seh_savereg rdi, 0x20
	.seh_endprologue
	call inner
	nop
	add rsp, 0x20
	pop rdi
	ret
	.seh_endproc

# Version 2 lists the epilogs.
proc version_2
	.seh_unwindversion 2
	save r14, rsi
	allocate 0x28
	.seh_endprologue
	scramble r14, rsi
	test ecx, ecx
	jnz 1f
	.seh_startepilogue
	add rsp, 0x28
	.seh_unwindv2start
	restore rsi, r14
	.seh_endepilogue
	ret
1:	call leaf
	nop
	.seh_startepilogue
	add rsp, 0x28
	.seh_unwindv2start
	restore rsi, r14
	.seh_endepilogue
	ret
	.seh_endproc

proc recursive
	save rbx
	allocate 0x20
	.seh_endprologue
	mov ebx, ecx
	dec ecx
	jz 1f
	call recursive
1:	add rsp, 0x20
	pop rbx
	rep ret
	.seh_endproc
