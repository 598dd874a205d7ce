# x86_64-w64-mingw32-as --gdwarf-5 --debug-prefix-map "$PWD=." leaf.s -o leaf.o
    .globl sound, faulty
    .section .text$sound, "x"
sound:
    ret
    .section .text$faulty, "x"
faulty:
    nop
    push %rbx           # line 9
    pop %rbx
    ret
