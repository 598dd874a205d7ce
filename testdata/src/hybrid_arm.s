// The ARM64 half: one function with an entry, and the metadata that a C runtime would bring.
    .text
    .globl arm_function
    .p2align 2
arm_function:
    .seh_proc arm_function
    sub sp, sp, #32
    .seh_stackalloc 32
    .seh_endprologue
    add sp, sp, #32
    ret
    .seh_endproc

    .section .rdata, "dr"
    .globl _load_config_used
    .p2align 3
_load_config_used:
    .word 0x140
    .fill 0xc4, 1, 0
.ifdef EC
    .xword __chpe_metadata
.else
    .xword 0
.endif
    .fill 0x70, 1, 0

.ifdef EC
    .data
    .globl __chpe_metadata
    .p2align 3
__chpe_metadata:
    .word 1
    .rva __hybrid_code_map
    .word __hybrid_code_map_count
    .fill 0x34, 1, 0
    .rva __arm64x_extra_rfe_table
    .word __arm64x_extra_rfe_table_size
    .fill 0x20, 1, 0
.endif
