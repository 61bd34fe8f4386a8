package cli

import (
	"encoding/json"
	"io"
	"os"
)

// PrintJSON writes a result for --json.
func PrintJSON[Result any](w io.Writer, result Result) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// SameFile reports whether two paths lead to one existing file, so that a
// command can refuse to write over its input.
func SameFile(a, b string) bool {
	first, err := os.Stat(a)
	if err != nil || !first.Mode().IsRegular() {
		return false
	}
	second, err := os.Stat(b)
	return err == nil && os.SameFile(first, second)
}
