package inspect

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/unwind64/unwind64/internal/base/text"
	"github.com/unwind64/unwind64/xdata"
)

// A Record is one unwind record that was given on its own, with any bytes that follow it.
type Record struct {
	data []byte
	info xdata.Info
	size int
}

// DecodeHex decodes a record from its bytes in hexadecimal.
func DecodeHex(input string) (*Record, error) {
	data, err := parseBytes(input)
	if err != nil {
		return nil, err
	}
	r := &Record{data: data}
	r.size, err = r.info.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("the record: %w", err)
	}
	return r, nil
}

// WriteText writes each byte beside its meaning.
func (r *Record) WriteText(out *bufio.Writer) {
	(&annotator{out: out, data: r.data, info: &r.info}).write(r.size)
}

// WriteJSON writes the record as the document that ReadRecords reads.
func (r *Record) WriteJSON(w *text.JSON) {
	w.Object("", func() {
		w.Array("functions", func() { w.Object("", func() { WriteRecord(w, &r.info, func() {}) }) })
	})
}

var (
	byteSeparators = regexp.MustCompile(`[\s\p{Zs},;:|"'{}\[\]()-]+|\\\r?\n`)
	bytePrefixes   = strings.NewReplacer(`\x`, " 0x", `\X`, " 0x", "0x", " 0x", "0X", " 0x")
)

// parseBytes reads bytes as people paste them from debuggers, source code and hex editors.
func parseBytes(input string) ([]byte, error) {
	var data []byte
	for _, word := range byteSeparators.Split(bytePrefixes.Replace(input), -1) {
		digits, prefixed := strings.CutPrefix(word, "0x")
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		decoded, err := hex.DecodeString(digits)
		if errors.Is(err, hex.ErrLength) {
			return nil, fmt.Errorf("%.40q has an odd number of digits; give two for each byte", word)
		} else if err != nil {
			return nil, fmt.Errorf("%.40q is not hexadecimal", word)
		}
		data = append(data, decoded...)
	}
	return data, nil
}
