# x86_64-w64-mingw32-gcc -shared -nostdlib -s -e 0 -Wl,--exclude-all-symbols,--no-insert-timestamp unnamed.s -o unnamed.dll
    .seh_proc caller
caller:                 # 0x1000
    sub $0x28, %rsp
    .seh_stackalloc 0x28
    .seh_endprologue
    lea taken(%rip), %rcx
    call called
    nop
    add $0x28, %rsp
    ret
    .seh_endproc
    .balign 32, 0xcc
taken:                  # 0x1020, which release 6d01737 did not find
    push %rbx
    pop %rbx
    ret
    .balign 32, 0xcc
called:                 # 0x1040
    push %rbx
    pop %rbx
    ret
    .data
    .quad taken
