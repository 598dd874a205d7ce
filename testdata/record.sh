#!/bin/bash
# Builds frames.exe and records its true stack at every instruction, for internal/testing/truth.
# It needs Go on linux/amd64, and Debian's clang-22, lld-22, llvm-22, gcc-mingw-w64-x86-64, wine and wine64.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go build -C "$root/measure" -o "$work/truth" ./truth
cp "$root"/testdata/src/frames/* "$work"
cd "$work"

for name in described undescribed; do
  llvm-mc-22 -triple x86_64-pc-windows-msvc -filetype obj "$name.s" -o "$name.obj"
done
clang-22 --target=x86_64-pc-windows-msvc -O2 -fno-stack-protector -DMAIN=clang_main -c compiled.c -o clang.obj
x86_64-w64-mingw32-gcc -O2 -fno-ident -DMAIN=gcc_main -c compiled.c -o gcc.obj
# The compilers' code uses floating point, for which clang asks for the CRT's _fltused.
lld-link-22 /nodefaultlib /Brepro /debug:symtab /entry:start /subsystem:console /alternatename:_fltused=noise \
  described.obj undescribed.obj clang.obj gcc.obj /out:frames.exe

bare() {
  env -i PATH=/usr/bin:/bin HOME="$work" WINEPREFIX="${WINEPREFIX:-$work/prefix}" WINEDEBUG=-all \
    WINEDLLOVERRIDES='mscoree=;mshtml=' "$@"
}
# Wine's services start outside the traced process.
bare wine cmd /c exit >/dev/null 2>&1
bare ./truth record -alone -o frames -- frames.exe
[[ -n ${WINEPREFIX:-} ]] || bare wineserver -w

gzip -9n frames.dmp frames.truth.json
install -m 644 frames.exe frames.dmp.gz frames.truth.json.gz "$root/testdata/"
