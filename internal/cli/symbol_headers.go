package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
)

// serverHeaders reads the values of --symbols-header. No error repeats one, since they hold secrets.
func serverHeaders(values []string) (map[string]http.Header, error) {
	const form = "is not of the form 'URL NAME: VALUE'"
	headers := map[string]http.Header{}
	for _, value := range values {
		path, isFile := strings.CutPrefix(value, "@")
		if !isFile {
			if !addHeader(headers, value) {
				return nil, usagef("--symbols-header %s or @FILE", form)
			}
			continue
		}
		lines, err := readHeaderFile(path)
		if err != nil {
			return nil, usagef("--symbols-header: %v", err)
		}
		for i, line := range lines {
			line = strings.TrimSpace(line)
			if line != "" && line[0] != '#' && !addHeader(headers, line) {
				return nil, usagef("%s:%d: the header %s", path, i+1, form)
			}
		}
	}
	return headers, nil
}

func addHeader(headers map[string]http.Header, line string) bool {
	address, field, _ := strings.Cut(strings.TrimSpace(line), " ")
	name, value, _ := strings.Cut(field, ":")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	if !strings.Contains(address, "://") || name == "" || value == "" {
		return false
	}
	if headers[address] == nil {
		headers[address] = http.Header{}
	}
	headers[address].Add(name, value)
	return true
}

// readHeaderFile returns the lines of a file, which may be a pipe.
func readHeaderFile(path string) ([]string, error) {
	const limit = 64 << 10
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // only read from
	content, err := io.ReadAll(io.LimitReader(f, limit+1))
	if len(content) > limit {
		return nil, fmt.Errorf("%s: is over the limit of 64 KiB", path)
	}
	return strings.Split(string(text.UTF8(content)), "\n"), err
}
