package payload

import (
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Stream writes one node's estimates as JSON with named values: the scenario's
// outputs, or its states if it has none.
type Stream struct {
	node    []byte   // in quotes
	names   [][]byte // likewise
	outputs bool
	text    []byte
}

// NewStream returns nil unless the scenario has json_stream.
func NewStream(sc *scenario.Scenario, node string) *Stream {
	if !sc.JSONStream {
		return nil
	}
	s := &Stream{node: sample.Quoted(node), outputs: len(sc.Outputs) > 0}
	for _, output := range sc.Outputs {
		s.names = append(s.names, sample.Quoted(output.Name))
	}
	if !s.outputs {
		for _, name := range sc.States {
			s.names = append(s.names, sample.Quoted(name))
		}
	}
	return s
}

// appendQuoted writes text as a JSON string, and allocates only if that needs escapes.
func appendQuoted(b []byte, text string) []byte {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' || r == utf8.RuneError }) {
		return append(b, sample.Quoted(text)...)
	}
	return append(append(append(b, '"'), text...), '"')
}

// appendOptional writes a key, with its comma and colon, unless the text is empty.
func appendOptional(b []byte, key, text string) []byte {
	if text == "" {
		return b
	}
	return appendQuoted(append(b, key...), text)
}

// Estimate encodes e. The result is valid until the next call.
func (s *Stream) Estimate(e *wire.Estimate) []byte {
	at := time.UnixMicro(int64(math.Round(e.T * 1e6)))
	if e.T == 0 {
		at = time.Now()
	}
	b := at.UTC().AppendFormat(append(s.text[:0], `{"time":"`...), time.RFC3339Nano)
	b = strconv.AppendInt(append(b, `","k":`...), e.K, 10)
	b = append(append(b, `,"node":`...), s.node...)
	b = append(append(b, `,"status":"`...), e.Status...)
	b = append(append(b, `","method":"`...), e.Method...)
	values, variances := e.X, e.Var
	if s.outputs {
		values, variances = e.Outputs, e.OutputsVar
	}
	b = s.appendNamed(append(b, `","values":`...), values, func(v float64) float64 { return v })
	b = s.appendNamed(append(b, `,"sd":`...), variances, math.Sqrt)
	b = appendOptional(b, `,"reason":`, e.Reason)
	b = appendOptional(b, `,"cause":`, e.Cause)
	if len(e.Faulty) > 0 {
		b = append(b, `,"faulty":{`...)
		for _, fault := range e.Faulty {
			b = append(appendQuoted(append(appendQuoted(b, fault.Sensor), ':'), fault.Kind), ',')
		}
		b[len(b)-1] = '}'
	}
	if len(e.Unseen) > 0 {
		b = append(b, `,"unseen":[`...)
		for _, name := range e.Unseen {
			b = append(appendQuoted(b, name), ',')
		}
		b[len(b)-1] = ']'
	}
	b = appendOptional(b, `,"target":`, e.Target)
	b = append(b, '}')
	s.text = b
	return b
}

// Central encodes the centralized estimate, which is what ok is measured against.
func (s *Stream) Central(c *wire.State) []byte {
	return s.Estimate(&wire.Estimate{
		K: c.K, T: c.T, Method: c.Method, X: c.X, Var: c.Var, Outputs: c.Outputs, OutputsVar: c.OutputsVar,
		Status: c.Status, Reason: c.Reason, Cause: c.Cause, Faulty: c.Faulty, Unseen: c.Unseen, Target: c.Target,
	})
}

// appendNamed writes null for a value that JSON cannot hold.
func (s *Stream) appendNamed(b []byte, values []float64, convert func(float64) float64) []byte {
	b = append(b, '{')
	for i, v := range values[:min(len(values), len(s.names))] {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(append(b, s.names[i]...), ':')
		if v = convert(v); math.Abs(v) <= math.MaxFloat64 {
			b = strconv.AppendFloat(b, v, 'g', -1, 64)
		} else {
			b = append(b, "null"...)
		}
	}
	return append(b, '}')
}
