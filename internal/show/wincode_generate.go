//go:build ignore

// This program writes wincode.txt from the constants of golang.org/x/sys/windows.
package main

import (
	"fmt"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var constant = regexp.MustCompile(`(?m)^\s+(\w+)\s+(syscall\.Errno|NTStatus|Handle)\s+= (\w+)$`)

func main() {
	folder, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "golang.org/x/sys").Output()
	if err != nil {
		log.Fatal(err)
	}
	source, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(folder)), "windows", "zerrors_windows.go"))
	if err != nil {
		log.Fatal(err)
	}
	lines := map[uint64]string{}
	for _, m := range constant.FindAllStringSubmatch(string(source), -1) {
		code, err := strconv.ParseUint(m[3], 0, 32)
		// Of the HRESULTs, only the general ones end programs often enough. Win32's name for a code comes first.
		if err == nil && lines[code] == "" && (m[2] != "Handle" || strings.HasPrefix(m[1], "E_")) {
			lines[code] = fmt.Sprintf("%08x %s\n", code, m[1])
		}
	}
	sorted := strings.Join(slices.Sorted(maps.Values(lines)), "")
	if err := os.WriteFile("wincode.txt", []byte(sorted), 0o666); err != nil {
		log.Fatal(err)
	}
}
