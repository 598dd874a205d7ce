# Functions whose unwind data is wrong, each named after the rule that it breaks, and one that is sound.
    .intel_syntax noprefix
    .text

.macro function name
    .globl \name
    .def \name; .scl 2; .type 32; .endef
    .p2align 4
\name:
.endm

function sound
    .seh_proc sound
    push rbx
    .seh_pushreg rbx
    sub rsp, 0x20
    .seh_stackalloc 0x20
    .seh_endprologue
    mov rbx, rcx
    call missing_entry
    add rsp, 0x20
    pop rbx
    ret
    .seh_endproc

function wrong_allocation
    .seh_proc wrong_allocation
    sub rsp, 0x38
    .seh_stackalloc 0x28
    .seh_endprologue
    call rcx
    add rsp, 0x38
    ret
    .seh_endproc

function unrecognized_epilog
    .seh_proc unrecognized_epilog
    sub rsp, 0x28
    .seh_stackalloc 0x28
    .seh_endprologue
    call rcx
    add rsp, 0x28
    xor eax, eax
    ret
    .seh_endproc

function missing_entry
    push rsi
    mov rsi, rcx
    pop rsi
    ret
