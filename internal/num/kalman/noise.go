package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Noise holds the process noise and the sensors' noise, as configured or as learned. It is
// immutable, so states share it.
type Noise struct {
	Parts []float64  // the factor on each part of Q
	Rows  []RowNoise // by place; a row past the end, or with White < 0, keeps its configured noise
	// Growth is roughly the variance that a few ticks of process noise add to each state.
	Growth []float64
	q      ud.Factor
}

// RowNoise has the variances of one row's errors: y = (1 + g) h(x) + b + w + v.
type RowNoise struct {
	White, Bias, Gain, Wander float64 // of v, b, g and w
	WanderTicks               float64 // the time constant of w
}

// splitQ writes Q as fixedQ + Σ parts, so that each part can be scaled.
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
			f.fixedQ[e.Index] = subtract(f.fixedQ[e.Index], e.Value)
		}
	}
	f.given = f.NewNoise(slices.Repeat([]float64{1}, len(f.parts)), nil)
}

// blocks splits a row-major covariance into its independent diagonal blocks.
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

// NewNoise returns the noise with these factors on the parts of Q, and these rows. It keeps
// both slices, which must not change afterwards.
func (f *Filter) NewNoise(parts []float64, rows []RowNoise) *Noise {
	noise, q := &Noise{Parts: parts, Rows: rows, q: ud.New(f.n)}, f.matrix()
	copy(q, f.fixedQ)
	for i, part := range f.parts {
		part.AddTo(q, parts[i])
	}
	noise.q.Set(q, f.scratch)
	noise.Growth = f.propagatedVariances(&noise.q)
	return noise
}

// Parts lists the parts of Q, each by the entries of its row-major matrix.
func (f *Filter) Parts() []ud.Sparse { return f.parts }

// RowNoise returns a row's entry in noise, or its configured noise if it has none.
func (f *Filter) RowNoise(noise *Noise, row int) *RowNoise {
	if row < len(noise.Rows) && noise.Rows[row].White >= 0 {
		return &noise.Rows[row]
	}
	return &f.rows[row].Noise
}

// SetNoise replaces the noise of s, and adapts its hidden states to the new variances.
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

// replacePrior gives the constant hidden state j the posterior that it would have had under
// another prior variance. The ratio of the two priors acts as a reading of 0 with the
// precision 1/new − 1/old, which may be negative.
func (f *Filter) replacePrior(s *State, j int, prior float64) {
	h := &s.Hidden[j-f.n]
	precision := 1/prior - 1/h.Prior
	if h.Prior = prior; precision == 0 {
		return
	}
	f.bind(s)
	projected := s.P.Project(f.projection, ud.Sparse{{Index: j, Value: 1}})
	f.predicted.Copy(&s.P)
	f.predicted.Observe(f.cross, f.projection, math.Abs(1/precision))
	total := projected + 1/precision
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
