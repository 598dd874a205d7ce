; nasm -f win64 -g --reproducible leaves.asm -o leaves.obj (paths in it then made neutral)
bits 64
section .text
global first, second, careless
first:
    ret
.end:                   ; release 6d01737 gave this name to the next function
second:
    push rbx            ; line 9
    pop rbx
    ret
careless:
    push rbx            ; line 13
    xor esi, esi        ; line 14: that release counted this as part of the missing entry
    pop rbx
    ret
