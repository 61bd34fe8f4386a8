// Package sample reads a reading or an input in each form that devices send: a
// map or a bare value, as MessagePack, JSON or plain text.
package sample

import (
	"errors"
	"fmt"
	"math"

	"github.com/kalmesh/kalmesh/internal/codec/pack"
)

const (
	// NoTick is the K of a sample that has none.
	NoTick = -1
	// MaxTick is the last whole number that every language can hold.
	MaxTick = 1 << 53
	// MaxTarget is the most bytes in a target's id.
	MaxTarget = 128
)

// ErrCounter is a k or a run that cannot be used. The rest of the sample has been
// read, for a receiver that does not count by them.
var ErrCounter = fmt.Errorf("%w: k and run must be whole numbers that are not negative", pack.ErrMalformed)

// Sample is what one message says.
type Sample struct {
	K      int64
	Run    uint32
	Time   Stamp
	Values []float64 // NaN where one is missing; empty if all are
	// Variances are those of the values' noise, if the message gives them.
	Variances []float64
	Target    string
}

// Reset empties s and keeps its memory.
func (s *Sample) Reset() { *s = Sample{K: NoTick, Values: s.Values[:0], Variances: s.Variances[:0]} }

// ErrTarget is the error for an id of more than [MaxTarget] bytes.
var ErrTarget = fmt.Errorf("the target's id is longer than %d bytes", MaxTarget)

// Reader decodes samples, and allocates nothing for MessagePack with numbers in
// it. The zero value is ready to use, by one goroutine at a time.
type Reader struct {
	r pack.Reader

	k, run   float64 // NaN if unusable
	badStamp error
	target   string // the last sample's, whose memory the next may share
}

// Read decodes data into the memory of s. In a map, the values are under key.
func (d *Reader) Read(data []byte, key string, s *Sample) error {
	d.target = s.Target
	s.Reset()
	d.k, d.run, d.badStamp = NoTick, 0, nil
	var err error
	if isText(data) {
		err = d.readText(data, key, s)
	} else {
		err = d.readPacked(data, key, s)
	}
	if err == nil && len(s.Target) > MaxTarget {
		err = ErrTarget
	}
	switch {
	case errors.Is(err, pack.ErrMalformed):
		return err
	case err != nil:
		return fmt.Errorf("%w: %w", pack.ErrMalformed, err)
	case d.badStamp != nil && !(d.k >= 0): // beside a k, t may be a device's own key
		return fmt.Errorf("%w: t: %w", pack.ErrMalformed, d.badStamp)
	case math.IsNaN(d.k) || math.IsNaN(d.run):
		return ErrCounter
	}
	s.K, s.Run = int64(d.k), uint32(d.run)
	return nil
}

// isText takes every byte below 0x80 for text, though each is a small MessagePack
// integer too: the byte "7" is far more often seven than fifty-five.
func isText(data []byte) bool {
	return len(data) > 0 && data[0] < 0x80 || len(data) > 1 && data[0] == byteOrderMark[0]
}

// counter gives NaN unless v is a whole number from 0 to limit.
func counter(v, limit float64) float64 {
	if v >= 0 && v <= limit && v == math.Trunc(v) {
		return v
	}
	return math.NaN()
}

func (d *Reader) readText(data []byte, key string, s *Sample) error {
	value, err := Parse(data)
	if err != nil {
		return err
	}
	if fields := value.Fields(); fields != nil {
		if value = fields[key]; value == nil {
			return errors.New("it has no " + key)
		}
		d.k, d.run = fields["k"].counter(NoTick, MaxTick), fields["run"].counter(0, math.MaxUint32)
		s.Time, d.badStamp = fields["t"].Stamp()
		s.Target = fields["target"].Text()
		s.readVariances(fields["var"])
	}
	s.Values, err = value.AppendNumbers(s.Values)
	return err
}

// readVariances passes over a var that is no numbers, which must be a device's own key.
func (s *Sample) readVariances(v Value) {
	var err error
	if s.Variances, err = v.AppendNumbers(s.Variances[:0]); err != nil {
		s.Variances = s.Variances[:0]
	}
}
