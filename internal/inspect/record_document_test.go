package inspect

import (
	"bytes"
	"encoding/json"
	"errors"
	"testing"

	"github.com/unwind64/unwind64/internal/base/text"
)

func FuzzReadRecords(f *testing.F) {
	f.Add([]byte(`{"a": [1], "functions": [{"version": 1, "ops": [{"op": "ALLOC_SMALL", "size": 8}]}, 3]}`))
	f.Fuzz(func(t *testing.T, document []byte) {
		refused := false
		for info, err := range ReadRecords(bytes.NewReader(document)) {
			_, refused = errors.AsType[DocumentError](err)
			if err == nil {
				_, _ = info.Append(nil)
			}
		}
		if !refused && !json.Valid(text.UTF8(document)) {
			t.Error("invalid JSON was accepted")
		}
	})
}
