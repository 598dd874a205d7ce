#!/bin/bash
# Usage: scripts/release.sh [FOLDER]
# Makes the release archives and their checksums in FOLDER, by default dist/. It needs Go, git, tar and zip.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:-$root/dist}"
out=$(cd "${1:-$root/dist}" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"
version=$(git describe --tags --always --dirty)

# The licences of the libraries ask to go along with a binary.
notices() {
  go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/unwind64 | sort -u |
    while read -r module folder; do
      printf '\n==== %s\n\n' "$module"
      cat "$folder"/LICENSE*
    done
}

for os in linux darwin windows; do
  for arch in amd64 arm64; do
    name=unwind64-$version-$os-$arch
    mkdir -p "$work/$name/examples"
    GOOS=$os GOARCH=$arch CGO_ENABLED=0 go build -trimpath -o "$work/$name/" \
      -ldflags "-s -w -X $(go list -m)/internal/cli.version=$version" ./cmd/unwind64
    GOOS=$os GOARCH=$arch notices >"$work/$name/NOTICES"
    cp -R LICENSE README.md docs "$work/$name/"
    cp examples/crash.* "$work/$name/examples/"
    if [[ $os == windows ]]; then
      (cd "$work" && zip -qr "$out/$name.zip" "$name")
    else
      tar -czf "$out/$name.tar.gz" -C "$work" "$name"
    fi
  done
done
cd "$out"
sum=$(command -v sha256sum || echo shasum -a 256)
$sum unwind64-"$version"-* | tee SHA256SUMS
