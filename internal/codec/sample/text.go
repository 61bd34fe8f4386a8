package sample

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/pack"
	"github.com/kalmesh/kalmesh/internal/files/number"
)

const byteOrderMark = "\ufeff"

// Value is valid JSON with no space around it, or nil for one that is absent.
type Value []byte

// UnmarshalJSON keeps the text.
func (v *Value) UnmarshalJSON(data []byte) error {
	*v = bytes.Clone(data)
	return nil
}

// stringOrNotANumber matches what Python and others write for the values that JSON
// lacks. It matches strings too, so that it never looks inside one.
var stringOrNotANumber = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|(?i:-?\b(?:nan|inf(?:inity)?)\b)`)

// Parse reads a document in JSON or MessagePack. Text that is neither is a string.
func Parse(data []byte) (Value, error) {
	if len(data) > pack.MaxSize {
		return nil, errors.New("it is over 1 MiB")
	}
	if len(data) > 0 && !isText(data) {
		if v, err := parsePacked(data); err == nil {
			return v, nil
		}
	}
	// Firmware in C often sends a string's closing zero too.
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte(byteOrderMark)))
	if len(data) > 1 {
		data = bytes.TrimSpace(bytes.TrimSuffix(data, []byte{0}))
	}
	switch {
	case len(data) == 0:
		return nil, errors.New("it is blank")
	case json.Valid(data):
		return data, nil
	case !strings.ContainsRune(`{["`, rune(data[0])):
		return Quoted(string(data)), nil
	}
	data = stringOrNotANumber.ReplaceAllFunc(data, func(match []byte) []byte {
		if match[0] == '"' {
			return match
		}
		return []byte("null")
	})
	var v Value
	if err := json.Unmarshal(data, &v); err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	return v, nil
}

func (v Value) begins(with byte) bool { return len(v) > 0 && v[0] == with }

// Fields are those of an object, and nil for any other value. A struct would
// match keys in any case, and take a device's own "K" for the tick.
func (v Value) Fields() (fields map[string]Value) {
	if v.begins('{') {
		_ = json.Unmarshal(v, &fields) // it is valid
	}
	return fields
}

// Items are those of a list, and nil for any other value.
func (v Value) Items() (items []Value) {
	if v.begins('[') {
		_ = json.Unmarshal(v, &items) // it is valid
	}
	return items
}

// Quoted is text as a JSON string.
func Quoted(text string) Value {
	data, _ := json.Marshal(text) // a string cannot fail
	return data
}

// IsString reports whether the value is in quotes.
func (v Value) IsString() bool { return v.begins('"') }

// Text is a string's content, nothing for null, and any other value's spelling.
func (v Value) Text() (text string) {
	if string(v) == "null" {
		return ""
	}
	if !v.IsString() {
		return string(v)
	}
	_ = json.Unmarshal(v, &text) // it is valid
	return text
}

// Number reads a number, in quotes or not. One that is missing is NaN.
func (v Value) Number() (float64, error) { return parseNumber(v.Text()) }

// AppendNumbers appends a list's numbers, or a lone one unless it is missing.
func (v Value) AppendNumbers(dst []float64) ([]float64, error) {
	if !v.begins('[') {
		x, err := v.Number()
		if err != nil || math.IsNaN(x) {
			return dst, err
		}
		return append(dst, x), nil
	}
	for _, item := range v.Items() {
		x, err := item.Number()
		if err != nil {
			return dst, err
		}
		dst = append(dst, x)
	}
	return dst, nil
}

// Stamp reads a time. One that is missing is the zero Stamp.
func (v Value) Stamp() (Stamp, error) { return parseStamp(v.Text()) }

func (v Value) counter(absent, limit float64) float64 {
	if v == nil || string(v) == "null" {
		return absent
	}
	x, _ := v.Number() // it is NaN after an error
	return counter(x, limit)
}

// parseNumber gives NaN for the words with which devices say that they have no value.
func parseNumber(text string) (float64, error) {
	text = strings.TrimSpace(text)
	if v, err := number.Parse(text); err == nil {
		if math.IsInf(v, 0) {
			v = math.NaN()
		}
		return v, nil
	}
	switch strings.ToLower(text) {
	case "", "null", "none", "-nan", "unavailable", "unknown", "n/a":
		return math.NaN(), nil
	}
	return math.NaN(), fmt.Errorf("%s is not a number", Quote(text))
}

// Quote makes a device's text safe for a log or a terminal: short, on one line,
// and with no control characters.
func Quote(text string) string {
	const longest = 40
	if len(text) > longest {
		return strconv.Quote(text[:longest]) + "…"
	}
	return strconv.Quote(text)
}
