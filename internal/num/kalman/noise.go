package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Noise is the size of the model's and the sensors' noise. It never changes once it
// is made, so states share it.
type Noise struct {
	Parts []float64  // the factor on each part of Q
	Rows  []RowNoise // by place; a row past the end, or with a negative White, has what was given
	// Growth is about the variance that a few ticks of noise add to each state.
	Growth []float64
	q      ud.Factor
}

// RowNoise has the variances of one row's errors: y = (1 + g) h(x) + b + w + v.
type RowNoise struct {
	White, Bias, Gain, Wander float64 // of v, b, g and w
	WanderTicks               float64 // the time constant of w
}

// splitQ sets the parts of Q apart from the rest, which is fixed.
func (f *Filter) splitQ(m Model) {
	f.fixedQ = mat.DenseCopyOf(m.Q).RawMatrix().Data
	for _, part := range m.Parts {
		f.parts = append(f.parts, ud.Sparse{}.Gather(mat.DenseCopyOf(part).RawMatrix().Data))
	}
	if m.Parts == nil {
		f.parts = blocks(f.fixedQ, f.n)
	}
	for _, part := range f.parts {
		for _, e := range part {
			f.fixedQ[e.Index] = lessRounding(f.fixedQ[e.Index], e.Value)
		}
	}
	f.given = f.NewNoise(slices.Repeat([]float64{1}, len(f.parts)), nil)
}

// blocks splits a row-major covariance into those that are independent of each other.
func blocks(q []float64, n int) []ud.Sparse {
	var parts []ud.Sparse
	done := make([]bool, n)
	for first := range n {
		var part ud.Sparse
		for queue := []int{first}; len(queue) > 0; queue = queue[1:] {
			for j, i := 0, queue[0]; j < n && !done[i]; j++ {
				if v := q[i*n+j]; v != 0 {
					part, queue = append(part, ud.Entry{Index: i*n + j, Value: v}), append(queue, j)
				}
			}
			done[queue[0]] = true
		}
		if len(part) > 0 {
			parts = append(parts, part)
		}
	}
	return parts
}

// NewNoise keeps the slices that it is given.
func (f *Filter) NewNoise(parts []float64, rows []RowNoise) *Noise {
	noise, q := &Noise{Parts: parts, Rows: rows, q: ud.New(f.n)}, f.matrix()
	copy(q, f.fixedQ)
	for i, part := range f.parts {
		part.AddTo(q, parts[i])
	}
	noise.q.Set(q, f.scratch)
	noise.Growth = f.withinFewTicks(&noise.q)
	return noise
}

// Parts lists the parts of Q, each by the entries of its row-major matrix.
func (f *Filter) Parts() []ud.Sparse { return f.parts }

// RowNoise is that of one row.
func (f *Filter) RowNoise(noise *Noise, row int) *RowNoise {
	if row < len(noise.Rows) && noise.Rows[row].White >= 0 {
		return &noise.Rows[row]
	}
	return &f.rows[row].Noise
}

// SetNoise makes s go on with other noise.
func (f *Filter) SetNoise(s *State, noise *Noise) {
	if s.Noise == noise {
		return
	}
	s.Noise = noise
	for i, h := range slices.Backward(s.Hidden) {
		if i >= len(s.Hidden) || h.Row == free || h.Kind == Fault {
			continue
		}
		switch now := f.RowNoise(noise, h.Row).hidden(h.Row, h.Kind); {
		case now.Prior == 0:
			f.RemoveHidden(s, f.n+i)
		case h.Kind == Wander:
			s.Hidden[i].Prior, s.Hidden[i].Decay, s.Hidden[i].Noise = now.Prior, now.Decay, now.Noise
		default:
			f.replacePrior(s, f.n+i, now.Prior)
		}
	}
}

// replacePrior gives a constant the posterior that it would have had from another
// prior. The ratio of the two priors acts as a reading of 0, with the precision
// 1/new − 1/old, which may be negative.
func (f *Filter) replacePrior(s *State, j int, prior float64) {
	h := &s.Hidden[j-f.n]
	precision := 1/prior - 1/h.Prior
	if h.Prior = prior; precision == 0 {
		return
	}
	f.bind(s)
	spread := s.P.Project(f.projection, ud.Sparse{{Index: j, Value: 1}})
	f.predicted.Copy(&s.P)
	f.predicted.Observe(f.cross, f.projection, math.Abs(1/precision))
	total := spread + 1/precision
	if precision < 0 && total >= 0 {
		return // rounding: a posterior is never wider than its prior
	}
	for i, pull := 0, -s.X[j]/total; i < len(s.X); i++ {
		s.X[i] += pull * f.cross[i]
	}
	if precision > 0 {
		s.P.Copy(&f.predicted)
	} else {
		s.P.Add(-1/total, f.cross)
	}
}
