package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// UnmarshalJSON is json.Unmarshal with errors for people: they give the line or
// the key, and no Go type.
func UnmarshalJSON(text []byte, v any) error {
	if len(bytes.TrimSpace(text)) == 0 {
		return errors.New("it is empty, want JSON")
	}
	err := json.Unmarshal(text, v)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: not valid JSON: %w", Line(text, max(int(syntax.Offset)-1, 0)), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if mismatch.Field == "" {
			return fmt.Errorf("unexpected JSON %s", mismatch.Value)
		}
		return fmt.Errorf("%s has an unexpected JSON %s", mismatch.Field, mismatch.Value)
	}
	return err
}
