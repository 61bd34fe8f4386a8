package mesh

import (
	"math"
	"time"
)

// samples holds a node's readings and the known inputs, by tick: those to come,
// and enough of the past to replay into a formation that has already begun.
type samples struct {
	rows, inputs int
	past         int64
	newest       int64 // the last tick with a reading
	ticks        []sample
	values       []float64
}

type sample struct {
	tick           int64
	due            time.Duration // when the tick was first heard of, since the node's first message
	reading, input bool
	used           bool
}

func newSamples(rows, inputs, past, ahead int) samples {
	size := past + ahead
	return samples{rows, inputs, int64(past), 0, make([]sample, size), make([]float64, size*(rows+inputs))}
}

func (s *samples) forget() {
	clear(s.ticks)
	s.newest = 0
}

func (s *samples) slot(k int64) int { return int(k % int64(len(s.ticks))) }

// ahead is how far beyond the present a tick can be held.
func (s *samples) ahead() int64 { return int64(len(s.ticks)) - s.past - 1 }

// at returns the sample for a tick, empty if that tick is new.
func (s *samples) at(k int64) *sample {
	at := &s.ticks[s.slot(k)]
	if !at.used || at.tick != k {
		*at = sample{tick: k, used: true}
		y := s.y(k)
		for i := range y {
			y[i] = math.NaN()
		}
		clear(s.u(k))
	}
	return at
}

func (s *samples) y(k int64) []float64 {
	return s.values[s.slot(k)*(s.rows+s.inputs):][:s.rows]
}

func (s *samples) u(k int64) []float64 {
	return s.values[s.slot(k)*(s.rows+s.inputs)+s.rows:][:s.inputs]
}

// recall returns what was used on a past tick, or nils if it is not held.
func (s *samples) recall(k int64) (y, u []float64) {
	if k < 0 {
		return nil, nil
	}
	if at := s.ticks[s.slot(k)]; !at.used || at.tick != k {
		return nil, nil
	}
	return s.y(k), s.u(k)
}
