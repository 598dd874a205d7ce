package inspect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/xdata"
)

// A document is read one function at a time, so only the first of these limits costs memory.
const (
	maxFunctionJSON = 8 << 20
	maxDocument     = 1 << 30
	maxFunctions    = 1 << 22
)

// A DocumentError is a fault of the document itself, after which no more records can be read.
type DocumentError struct{ error }

var errNoFunctions = errors.New(`expected an object with a list "functions", as "dump --json" prints`)

// ReadRecords yields the record of each function in a document, or why it has none. A DocumentError comes last.
func ReadRecords(input io.Reader) iter.Seq2[*xdata.Info, error] {
	return func(yield func(*xdata.Info, error) bool) {
		d := &documentReader{input: text.UTF8Reader(input), yield: yield}
		d.decoder = json.NewDecoder(d)
		if err := d.readDocument(); err != nil && !d.stopped {
			yield(nil, DocumentError{d.explain(err)})
		}
	}
}

type documentReader struct {
	input   io.Reader
	decoder *json.Decoder
	yield   func(*xdata.Info, error) bool
	stopped bool

	size             int64 // of what the decoder has been given
	lines, functions int
	errorOffset      int64 // of a syntax error, in what the decoder has not consumed
}

// Read feeds the decoder, within the limits.
func (d *documentReader) Read(buffer []byte) (int, error) {
	room := maxFunctionJSON - (d.size - d.decoder.InputOffset())
	if room <= 0 {
		return 0, fmt.Errorf("a value is over the limit of %d MiB", maxFunctionJSON>>20)
	}
	if d.size > maxDocument {
		return 0, fmt.Errorf("is over the limit of %d GiB", maxDocument>>30)
	}
	// The decoder scans a run of spaces again after each read, so short reads would take quadratic time.
	n, err := io.ReadFull(d.input, buffer[:min(int64(len(buffer)), room)])
	d.size += int64(n)
	d.lines += bytes.Count(buffer[:n], []byte("\n"))
	if n > 0 && errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return n, err
}

func (d *documentReader) readDocument() error {
	if err := d.expect('{'); err != nil {
		return err
	}
	found := false
	for d.decoder.More() {
		key, err := d.decoder.Token()
		if err != nil {
			return err
		}
		if name, _ := key.(string); strings.EqualFold(name, "functions") {
			found, err = true, d.readFunctions()
		} else {
			_, err = d.value()
		}
		if err != nil || d.stopped {
			return err
		}
	}
	if err := d.expect('}'); err != nil {
		return err
	}
	if !found {
		return errNoFunctions
	}
	_, err := d.decoder.Token()
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err == nil:
		return errors.New("more follows the end of the document")
	}
	return err
}

func (d *documentReader) readFunctions() error {
	if err := d.expect('['); err != nil {
		return err
	}
	for d.decoder.More() {
		d.functions++
		if d.functions > maxFunctions {
			return fmt.Errorf("is over the limit of %d functions", maxFunctions)
		}
		raw, err := d.value()
		if err != nil {
			return err
		}
		if !d.yield(readFunction(raw)) {
			d.stopped = true
			return nil
		}
	}
	return d.expect(']')
}

func (d *documentReader) expect(delimiter json.Delim) error {
	token, err := d.decoder.Token()
	_, isHugeNumber := errors.AsType[*json.UnmarshalTypeError](err)
	isOther := err == nil && token != delimiter
	if isOther || isHugeNumber {
		return errNoFunctions
	}
	return err
}

func (d *documentReader) value() (json.RawMessage, error) {
	var raw json.RawMessage
	err := d.decoder.Decode(&raw)
	if _, ok := errors.AsType[*json.SyntaxError](err); ok {
		// A decoder's own offset leaves out the tokens that it has read, so look at the value alone.
		again, ok := errors.AsType[*json.SyntaxError](json.NewDecoder(d.decoder.Buffered()).Decode(&raw))
		if ok && again.Error() == err.Error() {
			d.errorOffset = again.Offset - 1
		}
	}
	return raw, err
}

// explain adds the line to an error of syntax.
func (d *documentReader) explain(err error) error {
	_, isSyntax := errors.AsType[*json.SyntaxError](err)
	switch {
	case d.size == 0 && errors.Is(err, io.EOF):
		return fmt.Errorf("is empty; %w", errNoFunctions)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("line %d: the JSON is cut short", 1+d.lines)
	case isSyntax:
		rest, _ := io.ReadAll(d.decoder.Buffered()) // it is in memory
		return fmt.Errorf("line %d: %w", 1+d.lines-bytes.Count(rest[d.errorOffset:], []byte("\n")), err)
	}
	return err
}
