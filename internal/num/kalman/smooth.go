package kalman

import (
	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Filtered is what a [Smoother] needs of one tick.
type Filtered struct {
	State
	shift   []float64 // the estimate minus the prediction
	widened ud.Sparse // the variances that Filter.Widen added in this tick
}

// Keep stores the tick that s has just completed. The filter must have a Trace.
func (f *Filter) Keep(into *Filtered, s *State) {
	into.Copy(s)
	into.widened, into.shift = append(into.widened[:0], f.Trace.widened...), slicesx.Resize(into.shift, len(s.X))
	if clear(into.shift); len(f.Trace.rows) > f.Trace.ticks[len(f.Trace.ticks)-1].rows {
		copy(into.shift, f.shift)
	}
}

// Smoother is the Rauch-Tung-Striebel smoother, extended if the model is nonlinear. [Backward]
// could give the same estimates, as x + P r with the covariance P − P N P, but those lose
// every digit where P is diffuse.
type Smoother struct {
	noise       ud.Factor
	transition  []ud.Sparse // by columns
	gain        []float64   // by columns
	gainColumns []ud.Sparse
	whitening   []float64
	scale       []float64
	c           ud.Sparse
}

// setModel sets A and Q from one tick to the next, hidden states included.
func (m *Smoother) setModel(f *Filter, t, next *Filtered) {
	if f.f != nil {
		f.differentiate(&State{X: t.X, P: t.P, U: next.U})
	}
	m.transition = slicesx.Resize(m.transition, len(t.X))
	for j := range m.transition {
		if m.transition[j] = m.transition[j][:0]; j < f.n {
			m.transition[j] = append(m.transition[j], f.transition()[j]...)
		}
	}
	m.noise.Copy(&t.Noise.q)
	f.addExtra(&t.State, &m.noise)
	for i, h := range next.Hidden {
		m.noise.Append()
		if i < len(t.Hidden) && h.Row != free && h.Since != next.Tick {
			m.transition[f.n+i] = append(m.transition[f.n+i], ud.Entry{Index: f.n + i, Value: t.Hidden[i].Decay})
			m.noise.D[f.n+i] = t.Hidden[i].Noise
		}
	}
	m.whitening, m.scale = slicesx.Resize(m.whitening, len(next.X)), slicesx.Resize(m.scale, len(next.X))
	next.P.Variances(m.scale)
	m.noise.Variances(m.whitening)
	floats.Add(m.scale, m.whitening)
	for _, e := range next.widened {
		if e.Index < len(next.X) {
			m.noise.AddVariance(e.Index, e.Value, m.whitening)
		}
	}
}

// Back smooths t, given the smoothed next tick. It treats x₊ = A x + w as a reading of x, so
// that the gain G = P Aᵀ(A P Aᵀ + Q)⁻¹ comes from Bierman's update, with no inverse:
//
//	x ← x + G (x₊ smoothed − x₊ predicted)
//	P ← P − G A P + G (P₊ smoothed) Gᵀ
func (m *Smoother) Back(f *Filter, t, next *Filtered) {
	// A direction with almost no process noise would amplify rounding errors at each step
	// back. Adding this share of the variances around it to Q prevents that.
	const floor, negligible = 1e-15, 1e-9
	m.setModel(f, t, next)
	f.bind(&t.State)
	size := len(t.X)
	m.gain = slicesx.Resize(m.gain, size*len(next.X))
	clear(m.gain)
	for i, noise := range m.noise.D {
		m.noise.InverseRow(m.whitening, i)
		added := 0.0
		for j, w := range m.whitening {
			added += floor * square(w) * m.scale[j]
		}
		for j, column := range m.transition {
			f.cross[j] = column.Dot(m.whitening)
		}
		// From here on, m.noise holds only the added variance, or 0 if that is negligible.
		m.noise.D[i] = 0
		if added > negligible*noise {
			m.noise.D[i], noise = added, noise+added
		}
		m.c = m.c.Gather(f.cross)
		projected := t.P.Project(f.projection, m.c)
		if projected < 1/maxMagnitude {
			continue
		}
		t.P.Observe(f.cross, f.projection, noise)
		for j, w := range m.whitening {
			column := m.gain[j*size:][:size]
			if left := w - m.c.Dot(column); left != 0 {
				floats.AddScaled(column, left/(projected+noise), f.cross)
			}
		}
	}
	m.gainColumns = slicesx.Resize(m.gainColumns, len(next.X))
	for j := range m.gainColumns {
		m.gainColumns[j] = m.gainColumns[j].Gather(m.gain[j*size:][:size])
	}
	t.P.AddMapped(m.gainColumns, &next.P, f.cross)
	t.P.AddMapped(m.gainColumns, &m.noise, f.cross)
	clear(f.cross)
	addProduct(f.cross, m.gainColumns, next.shift)
	floats.Add(t.X, f.cross)
	floats.Add(t.shift, f.cross)
}
