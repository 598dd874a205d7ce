#!/bin/bash
# Rebuilds the binaries in testdata/ and examples/ from their sources, and has the example crash under Wine.
# It needs Debian's clang-22, lld-22, llvm-22, g++-mingw-w64-x86-64 and wine.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"

for library in kernel32 dbghelp vcruntime140 host; do
  llvm-dlltool-22 -m i386:x86-64 -d "testdata/src/$library.def" -l "$work/$library.lib"
done

# Tools run on copies with relative names, so that no path of this machine gets into a file.
cp --parents examples/crash.c testdata/src/*.* "$work"
cd "$work"
compile() {
  clang-22 --target=x86_64-pc-windows-msvc -O1 -g -gcodeview -fms-extensions -fno-builtin -fno-stack-protector \
    -fdebug-compilation-dir=. -gno-codeview-command-line -c "$@"
}
link() {
  lld-link-22 /nodefaultlib /Brepro /pdbsourcepath:'C:\unwind64' /pdbaltpath:%_PDB% "$@"
}

compile examples/crash.c -o crash.obj
link /debug /entry:main /subsystem:console crash.obj kernel32.lib dbghelp.lib /out:crash.exe

compile testdata/src/msvc.cpp -o msvc.obj
link /debug /entry:main /subsystem:console msvc.obj kernel32.lib dbghelp.lib vcruntime140.lib /out:msvc.exe

gxx=(x86_64-w64-mingw32-g++ -O2 -fdebug-prefix-map="$work"=. -gno-record-gcc-switches)
"${gxx[@]}" -Wa,-mbig-obj -ffunction-sections -c testdata/src/gcc.cpp -o gcc.o
"${gxx[@]}" -g -shared -nostdlib -Wl,--entry=0,--no-insert-timestamp,--image-base=0x180000000 testdata/src/gcc.cpp \
  host.lib -lstdc++ -lgcc_s -o gcc.dll

llvm-mc-22 -triple x86_64-pc-windows-msvc -filetype obj testdata/src/faults.s -o faults.obj
link /dll /noentry /debug:symtab faults.obj /export:sound /out:faults.dll
cp faults.obj a_member_with_a_long_name.obj
llvm-lib-22 /out:both.lib a_member_with_a_long_name.obj gcc.o host.lib

llvm-mc-22 -triple x86_64-pc-windows-msvc -filetype obj testdata/src/hybrid.s -o x64.obj
llvm-mc-22 -triple arm64ec-pc-windows-msvc -filetype obj --defsym EC=1 testdata/src/hybrid_arm.s -o ec.obj
llvm-mc-22 -triple aarch64-pc-windows-msvc -filetype obj testdata/src/hybrid_arm.s -o native.obj
link /dll /noentry /machine:arm64ec x64.obj ec.obj /out:arm64ec.dll
link /dll /noentry /machine:arm64x x64.obj ec.obj native.obj /out:arm64x.dll

llvm-mc-22 -triple x86_64-pc-windows-msvc -filetype obj /dev/null -o empty.obj
link /dll /noentry empty.obj /def:testdata/src/bcryptprimitives.def /out:bcryptprimitives.dll

# A dump holds whatever its process had on the stack, so that gets a bare environment.
bare() { env -i PATH=/usr/bin:/bin HOME="$work" WINEPREFIX="$work/prefix" WINEDEBUG=-all WINEDLLOVERRIDES='mscoree=;mshtml=' "$@"; }
bare wine winecfg -v win10 >/dev/null 2>&1
cp crash.exe prefix/drive_c/
(cd prefix/drive_c && bare wine 'C:\crash.exe')
bare wineserver -w

install -m 644 crash.exe crash.pdb prefix/drive_c/crash.dmp "$root/examples/"
install -m 644 msvc.exe msvc.pdb msvc.obj gcc.o gcc.dll faults.obj faults.dll both.lib arm64ec.dll arm64x.dll bcryptprimitives.dll "$root/testdata/"

"$root/testdata/record.sh"
