# Sourced by scripts that build a corpus in $CORPUS, the folder they run in.
measure=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
mkdir -p "$CORPUS"/{bin,images,packages,truth,work}
cd "$CORPUS"
CORPUS=$PWD

# The recorded stacks hold whatever the program had in memory, so it gets a bare environment.
bare() {
  env -i PATH=/usr/bin:/bin HOME="$CORPUS/work" WINEPREFIX="$CORPUS/prefix" WINEDEBUG=-all \
    WINEDLLOVERRIDES='mscoree=;mshtml=' "$@"
}

prepare() {
  local packages=(wine wine64 gcc-mingw-w64-x86-64 g++-mingw-w64-x86-64 llvm-22 clang-22 lld-22
    libgcrypt-mingw-w64-dev time)
  if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    local as_root=$([[ $EUID == 0 ]] || echo sudo)
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${packages[@]}"
  fi
  go build -C "$measure/truth" -o "$CORPUS/bin/truth" .
  x86_64-w64-mingw32-gcc -O2 -municode "$measure/peers/oswalk.c" -o bin/oswalk.exe
  [[ -d prefix ]] || bare wine winecfg -v win10 >/dev/null 2>&1
  if [[ ! -f images/bcryptprimitives.dll ]]; then
    x86_64-w64-mingw32-gcc -O2 -shared "$measure/corpus/prng.c" -o images/bcryptprimitives.dll -ladvapi32
  fi
  ln -sf /usr/lib/x86_64-linux-gnu/wine/x86_64-windows/*.{dll,drv} images/
}

# package NAME SPEC FILE...: unpack an npm package into packages/NAME and link FILEs into images/.
package() {
  local folder=packages/$1 spec=$2 archive file
  shift 2
  if [[ ! -d $folder ]]; then
    mkdir -p "$folder.part"
    archive=$(npm pack --silent --pack-destination work "$spec" | tail -n 1)
    tar xzf "work/$archive" -C "$folder.part" --strip-components=1
    mv "$folder.part" "$folder"
  fi
  for file; do cp -lf "$folder"/$file images/; done
}

# record NAME [FLAG...] -- PROGRAM [ARG...]: write truth/NAME.dmp and truth/NAME.truth.json, unless they exist.
record() {
  local name=$1
  shift
  [[ -f truth/$name.dmp ]] && return
  # Started outside the traced process, Wine's services are neither pinned nor stepped.
  bare /usr/lib/wine/wineserver -p10 2>/dev/null || true
  bare wine cmd /c exit >/dev/null 2>&1
  (cd work && bare timeout 300 taskset -c 0 ../bin/truth record -o "../truth/$name" "$@") \
    >"work/$name.log" 2>&1 </dev/null || {
    tail -n 3 "work/$name.log" >&2
    return 1
  }
  tail -n 1 "work/$name.log"
}
