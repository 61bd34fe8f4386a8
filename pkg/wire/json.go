package wire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"regexp"

	"github.com/kalmesh/kalmesh/internal/pack"
)

const byteOrderMark = "\ufeff"

// looksLikeJSON cannot be fooled: no MessagePack map starts with these bytes.
func looksLikeJSON(data []byte) bool {
	return len(data) > 0 && (data[0] == '{' || data[0] <= ' ' || data[0] == byteOrderMark[0])
}

// notANumber matches what Python and others write for values that JSON lacks.
var notANumber = regexp.MustCompile(`(?i)-?\b(nan|inf(inity)?)\b`)

type jsonSample struct {
	K   *float64        `json:"k"`
	Run uint32          `json:"run"`
	Y   json.RawMessage `json:"y"`
	U   json.RawMessage `json:"u"`
}

func decodeJSON(data []byte, name string, k *int64, run *uint32, values *[]float64) error {
	if len(data) > pack.MaxSize {
		return fmt.Errorf("%w: it is over 1 MiB", ErrMalformed)
	}
	var sample jsonSample
	data = notANumber.ReplaceAll(bytes.TrimPrefix(data, []byte(byteOrderMark)), []byte("null"))
	if err := json.Unmarshal(data, &sample); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	*k, *run, *values = NoTick, sample.Run, (*values)[:0]
	if sample.K != nil {
		if *sample.K < 0 || *sample.K > MaxTick || *sample.K != math.Trunc(*sample.K) {
			return fmt.Errorf("%w: k must be a whole number that is not negative", ErrMalformed)
		}
		*k = int64(*sample.K)
	}
	text := sample.Y
	if name == "u" {
		text = sample.U
	}
	if text == nil {
		return fmt.Errorf("%w: it has no %s", ErrMalformed, name)
	}
	var list []*float64
	if err := json.Unmarshal(text, &list); err != nil {
		list = []*float64{nil}
		if json.Unmarshal(text, &list[0]) != nil {
			return fmt.Errorf("%w: %s must be a number or a list of numbers", ErrMalformed, name)
		}
	}
	for _, v := range list {
		if v == nil {
			v = new(math.NaN())
		}
		*values = append(*values, *v)
	}
	return nil
}
