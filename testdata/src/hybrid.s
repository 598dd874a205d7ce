# The x64 half of the ARM64EC and ARM64X images.
    .intel_syntax noprefix
    .text
    .globl x64_function
x64_function:
    .seh_proc x64_function
    sub rsp, 0x28
    .seh_stackalloc 0x28
    .seh_endprologue
    add rsp, 0x28
    ret
    .seh_endproc
