package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
)

const notAHeader = "is not of the form 'URL NAME: VALUE'"

// serverHeaders reads the values of --symbols-header. No error repeats one, since they hold secrets.
func serverHeaders(values []string) (map[string]http.Header, error) {
	headers := map[string]http.Header{}
	for _, value := range values {
		path, isFile := strings.CutPrefix(value, "@")
		if !isFile {
			if !addHeader(headers, value) {
				return nil, usagef("--symbols-header %s or @FILE", notAHeader)
			}
			continue
		}
		content, err := readHeaderFile(path)
		if err != nil {
			return nil, usagef("--symbols-header: %v", err)
		}
		if err := addHeaders(headers, path, content); err != nil {
			return nil, err
		}
	}
	return headers, nil
}

func addHeaders(headers map[string]http.Header, path string, content []byte) error {
	unified := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text.UTF8(content)))
	isEmpty := true
	for i, line := range strings.Split(unified, "\n") {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		if !addHeader(headers, line) {
			return usagef("%s:%d: the header %s", path, i+1, notAHeader)
		}
		isEmpty = false
	}
	if isEmpty { // without its token, a bucket answers as if it had no files
		return usagef("--symbols-header: %s holds no header", path)
	}
	return nil
}

func addHeader(headers map[string]http.Header, line string) bool {
	address, field, _ := strings.Cut(strings.ReplaceAll(strings.TrimSpace(line), "\t", " "), " ")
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

// readHeaderFile reads a file, which may be a pipe.
func readHeaderFile(path string) ([]byte, error) {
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
	return content, err
}
