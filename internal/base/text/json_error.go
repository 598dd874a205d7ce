package text

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
)

// JSONError rewords an error from decoding data, so that it names the line or the field, and no type of Go's.
func JSONError(data []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := data[:min(syntax.Offset, int64(len(data)))]
		return fmt.Errorf("line %d: %w", 1+bytes.Count(before, []byte("\n")), err)
	}
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return errors.New(strings.TrimPrefix(err.Error(), "json: "))
	}
	subject := "it"
	if mismatch.Field != "" {
		subject = fmt.Sprintf("%q", strings.ToLower(mismatch.Field[strings.LastIndex(mismatch.Field, ".")+1:]))
	}
	kinds := map[string]string{
		"array": "a list", "bool": "true or false", "number": "a number", "object": "an object", "string": "a string",
	}
	value := cmp.Or(kinds[mismatch.Value], "the "+mismatch.Value) // such as "the number 300"
	return fmt.Errorf("%s cannot be %.44s; expected %s", subject, value, describeType(mismatch.Type))
}

func describeType(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "a string"
	case reflect.Slice, reflect.Array:
		return "a list"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Uint8, reflect.Uint16, reflect.Uint32:
		return fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-t.Bits()))
	case reflect.Int32:
		return "a whole number of 32 bits"
	}
	return "a whole number"
}
