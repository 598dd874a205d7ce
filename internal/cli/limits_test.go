package cli

import (
	"bufio"
	"io"
	"strings"
	"testing"
)

// endless repeats one byte, and counts how many were read.
type endless struct {
	fill byte
	read int
}

func (e *endless) Read(buffer []byte) (int, error) {
	for i := range buffer {
		buffer[i] = e.fill
	}
	e.read += len(buffer)
	return len(buffer), nil
}

func runOn(t *testing.T, stdin io.Reader, args ...string) (status int, stderr string) {
	t.Helper()
	var messages strings.Builder
	c := &console{stdin: stdin, out: bufio.NewWriter(io.Discard), stderr: &messages}
	status = c.run(t.Context(), args)
	return status, messages.String()
}

func TestEndlessInputIsRefusedEarly(t *testing.T) {
	for _, test := range []struct {
		command, start string
		fill           byte
		want           string
	}{
		{"decode -", "", '0', "limit of 1 MiB"},
		{"encode", "", 'y', "line 1: invalid character"},
		{"encode", "", ' ', "limit of 8 MiB"},
		{"encode", `{"functions": [{"name": "`, 'a', "limit of 8 MiB"},
	} {
		rest := &endless{fill: test.fill}
		status, got := runOn(t, io.MultiReader(strings.NewReader(test.start), rest), strings.Fields(test.command)...)
		if status != 1 || !strings.Contains(got, test.want) || rest.read > 9<<20 {
			t.Errorf("%+v: status %d after %d bytes: %s", test, status, rest.read, got)
		}
	}
}

func TestEncodeNamesTheFault(t *testing.T) {
	const start = "{\"functions\": [\n{\"version\": 1},\n"
	for document, want := range map[string]string{
		"":                                  "is empty",
		"[1]":                               `a list "functions"`,
		"1e999":                             `a list "functions"`,
		`{"functions": null}`:               `a list "functions"`,
		start:                               "line 3: the JSON is cut short",
		start + "{\n\n\"version\" 1}\n]}\n": "line 5: invalid character",
		start + "{\"version\": 1}\n}\n":     "line 4: invalid character",
		start + `{"version": 1}]} {}`:       "more follows",
		start + `3]}`:                       "functions[1]: it cannot be a number; expected an object",
		start + `{"version": 300}]}`:        `"version" cannot be the number 300; expected a whole number from 0 to 255`,
	} {
		status, got := runOn(t, strings.NewReader(document), "encode")
		if status != 1 || !strings.Contains(got, want) {
			t.Errorf("%q: status %d: %s", document, status, got)
		}
	}
}
