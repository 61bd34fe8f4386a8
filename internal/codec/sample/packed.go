package sample

import (
	"encoding/json"
	"math"
	"strconv"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/pack"
)

func (d *Reader) readPacked(data []byte, key string, s *Sample) error {
	r := &d.r
	r.Reset(data)
	if !r.IsMap() {
		s.Values = d.packedNumbers(s.Values)
		return r.Close()
	}
	found := false
	for entries := r.Map(); entries > 0 && !r.Failed(); entries-- {
		switch name := r.Bytes(); {
		case string(name) == key:
			s.Values, found = d.packedNumbers(s.Values[:0]), true
		case r.Nil():
		case string(name) == "k":
			d.k = d.packedCounter(MaxTick)
		case string(name) == "run":
			d.run = d.packedCounter(math.MaxUint32)
		case string(name) == "t":
			s.Time, d.badStamp = d.packedStamp()
		case string(name) == "var":
			s.Variances = d.packedVariances(s.Variances[:0])
		case string(name) == "target" && r.IsText():
			s.Target = r.Text(d.target, pack.MaxSize)
		case string(name) == "target":
			s.Target = Value(appendJSON(nil, r, maxDepth)).Text()
		default:
			r.Skip()
		}
	}
	if !found {
		r.Fail("it has no " + key)
	}
	return r.Close()
}

func (d *Reader) packedNumbers(dst []float64) []float64 {
	r := &d.r
	if r.IsArray() {
		for count := r.Array(); count > 0 && !r.Failed(); count-- {
			dst = append(dst, d.packedNumber())
		}
		return dst
	}
	if r.Nil() {
		return dst
	}
	spelled := r.IsText()
	if v := d.packedNumber(); !spelled || !math.IsNaN(v) {
		dst = append(dst, v)
	}
	return dst
}

func (d *Reader) packedNumber() float64 {
	if !d.r.IsText() {
		return d.r.Float()
	}
	v, err := parseNumber(string(d.r.Bytes()))
	if err != nil {
		d.r.Fail(err.Error())
	}
	return v
}

// packedVariances gives NaN for what is no number, since var may be a device's own key.
func (d *Reader) packedVariances(dst []float64) []float64 {
	r, count := &d.r, 1
	if r.IsArray() {
		count = r.Array()
	}
	for ; count > 0 && !r.Failed(); count-- {
		v := math.NaN()
		if r.IsNumber() {
			v = r.Float()
		} else {
			r.Skip()
		}
		dst = append(dst, v)
	}
	return dst
}

func (d *Reader) packedCounter(limit uint64) float64 {
	switch r := &d.r; {
	case r.IsUint():
		// As a float, a number just over the limit would round down to it.
		if v := r.Uint(math.MaxUint64); v <= limit {
			return float64(v)
		}
	case r.IsNumber():
		return counter(r.Float(), float64(limit))
	case r.IsText():
		if v, err := parseNumber(string(r.Bytes())); err == nil {
			return counter(v, float64(limit))
		}
	default:
		r.Skip()
	}
	return math.NaN()
}

func (d *Reader) packedStamp() (Stamp, error) {
	switch r := &d.r; {
	case r.IsNumber():
		return unixStamp(r.Float()), nil
	case r.IsText():
		return parseStamp(string(r.Bytes()))
	}
	if t, isTime := d.r.Time(); isTime {
		return stampOf(t), nil
	}
	return Stamp{}, errNoTime
}

const maxDepth = 16

// parsePacked turns a MessagePack document into JSON, so that its fields are found alike.
func parsePacked(data []byte) (Value, error) {
	var r pack.Reader
	r.Reset(data)
	text := appendJSON(nil, &r, maxDepth)
	if err := r.Close(); err != nil {
		return nil, err
	}
	return text, nil
}

// appendJSON writes a timestamp in RFC 3339, and null for any other value that JSON lacks.
func appendJSON(dst []byte, r *pack.Reader, depth int) []byte {
	switch {
	case depth == 0:
		r.Fail("it is nested too deeply")
	case r.IsMap():
		return appendEach(dst, r, r.Map(), "{}", func(dst []byte) []byte {
			key := Value(appendJSON(nil, r, 1)).Text()
			return appendJSON(append(append(dst, Quoted(key)...), ':'), r, depth-1)
		})
	case r.IsArray():
		return appendEach(dst, r, r.Array(), "[]", func(dst []byte) []byte { return appendJSON(dst, r, depth-1) })
	case r.IsText():
		return append(dst, Quoted(string(r.Bytes()))...)
	case r.IsBool():
		return strconv.AppendBool(dst, r.Bool())
	case r.IsUint():
		return strconv.AppendUint(dst, r.Uint(math.MaxUint64), 10)
	case r.IsNumber():
		if text, err := json.Marshal(r.Float()); err == nil {
			return append(dst, text...)
		}
	default:
		if t, isTime := r.Time(); isTime {
			return append(dst, Quoted(t.UTC().Format(time.RFC3339Nano))...)
		}
	}
	return append(dst, "null"...)
}

func appendEach(dst []byte, r *pack.Reader, count int, brackets string, appendOne func([]byte) []byte) []byte {
	dst = append(dst, brackets[0])
	for i := 0; i < count && !r.Failed(); i++ {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendOne(dst)
	}
	return append(dst, brackets[1])
}
