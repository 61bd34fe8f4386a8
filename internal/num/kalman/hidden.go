package kalman

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// Kind is a kind of error in a row that lasts from one reading to the next.
type Kind uint8

// The kinds. All but Gain add to the reading.
const (
	Wander Kind = iota
	Bias
	Gain
	Fault // an offset that the audit has found
	kinds
)

// Hidden describes a state that stands for a row's error: e ← Decay·e + w.
type Hidden struct {
	Row          int // −1 if the place is not in use
	Kind         Kind
	Since        int64   // the tick at which it was added
	Prior        float64 // its variance then
	Decay, Noise float64 // Noise is the variance of w
}

func (r *RowNoise) variance(kind Kind) float64 {
	return [...]float64{Wander: r.Wander, Bias: r.Bias, Gain: r.Gain}[kind]
}

// hidden is the state for one kind of error. Its Prior is 0 if the row has none.
func (r *RowNoise) hidden(row int, kind Kind) Hidden {
	h := Hidden{Row: row, Kind: kind, Prior: r.variance(kind), Decay: 1}
	if kind == Wander && h.Prior > 0 {
		const fastest = 0.05 // ticks: white noise in all but name
		h.Decay = math.Exp(-1 / max(r.WanderTicks, fastest))
		h.Noise = h.Prior * (1 - h.Decay*h.Decay)
	}
	return h
}

// Find is the place in X of a row's hidden state, or 0 if it has none of that kind.
func (s *State) Find(row int, kind Kind) int {
	for i := range s.Hidden {
		if h := &s.Hidden[i]; h.Row == row && h.Kind == kind {
			return len(s.X) - len(s.Hidden) + i
		}
	}
	return 0
}

// AddHidden adds a state with the mean 0 and the variance h.Prior, and returns its place.
func (f *Filter) AddHidden(s *State, h Hidden) int {
	i := slices.IndexFunc(s.Hidden, func(h Hidden) bool { return h.Row == free })
	if i < 0 {
		i, s.Hidden, s.X = len(s.Hidden), append(s.Hidden, h), append(s.X, 0)
		s.P.Append()
	}
	h.Since = s.Tick
	s.Hidden[i], s.P.D[f.n+i] = h, min(h.Prior, maxMagnitude)
	return f.n + i
}

// RemoveHidden drops the state at a place in X. The others keep their places.
func (f *Filter) RemoveHidden(s *State, j int) {
	s.P.ScaleState(j, 0)
	s.X[j], s.Hidden[j-f.n] = 0, Hidden{Row: free}
	for last := len(s.Hidden) - 1; last >= 0 && s.Hidden[last].Row == free; last-- {
		s.Hidden, s.X, s.P = s.Hidden[:last], s.X[:f.n+last], s.P.Leading(f.n+last)
	}
}

func (f *Filter) forgetRow(s *State, row int) {
	for kind := range kinds {
		if j := s.Find(row, kind); j > 0 {
			f.RemoveHidden(s, j)
		}
	}
	if row < len(s.recent) {
		s.recent[row] = lastReading{}
	}
	if row < len(s.Noise.Rows) { // the row's place may go to another sensor
		rows := slices.Clone(s.Noise.Rows)
		rows[row] = RowNoise{White: -1}
		s.Noise = f.NewNoise(s.Noise.Parts, rows)
	}
}

// bind sizes the working memory for s, and tells the rows where their hidden states are.
func (f *Filter) bind(s *State) {
	if size := len(s.X); size != len(f.shift) || size != len(f.cross) {
		f.projection, f.cross, f.shift = slicesx.Resize(f.projection, size), slicesx.Resize(f.cross, size), slicesx.Resize(f.shift, size)
	}
	for _, h := range f.bound {
		f.rows[h.Row].hidden = [kinds]int32{}
	}
	f.bound = f.bound[:0]
	for i, h := range s.Hidden {
		if h.Row != free {
			f.rows[h.Row].hidden[h.Kind], f.bound = int32(f.n+i), append(f.bound, h)
		}
	}
}

// addSlowErrors gives the rows that read their hidden states, if they have none yet.
func (f *Filter) addSlowErrors(s *State, readings []Reading) {
	if f.bind(s); !f.slow && s.Noise == f.given {
		return
	}
	for i := range readings {
		row := int(readings[i].Row)
		noise := f.RowNoise(s.Noise, row)
		for kind := Wander; kind < Fault && noise.Wander+noise.Bias+noise.Gain > 0; kind++ {
			if f.rows[row].hidden[kind] == 0 && noise.variance(kind) > 0 {
				f.AddHidden(s, noise.hidden(row, kind))
				f.bind(s)
			}
		}
	}
}

// age moves the hidden states on by so many ticks.
func (f *Filter) age(s *State, ticks float64) {
	for i, h := range s.Hidden {
		j, decay, noise := f.n+i, h.Decay, h.Noise*ticks
		if h.Noise == 0 {
			continue
		}
		if ticks > 1 && decay < 1 {
			const vanished = 1e-50
			decay = max(math.Pow(decay, ticks), vanished)
			noise = h.Noise * (1 - decay*decay) / (1 - h.Decay*h.Decay)
		}
		if s.X[j] *= decay; h.Kind == Fault && f.rows[h.Row].Turn > 0 {
			s.X[j] = wrap(s.X[j], f.rows[h.Row].Turn) // an offset of a whole turn is none
		}
		s.P.ScaleState(j, decay)
		f.cross = slicesx.Resize(f.cross, len(s.X))
		s.P.AddVariance(j, noise, f.cross)
	}
}
