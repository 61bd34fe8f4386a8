package kalman

import "github.com/kalmesh/kalmesh/internal/num/ud"

// Trace records a run of the filter for [Backward]. A nil Trace records nothing.
type Trace struct {
	ticks    []tracedTick
	rows     []Residual
	slopes   []ud.Entry
	numbers  []float64 // gains and Jacobians
	hidden   []Hidden
	widened  ud.Sparse // the variances that Filter.Widen added in the last tick, unsorted
	mostSize int
}

// tracedTick holds the index at which one tick's entries start in each list of the trace.
type tracedTick struct {
	tick                   int64
	rows, hidden, jacobian int
}

// Residual is one reading in a trace.
type Residual struct {
	Row        int
	Innovation float64 // v
	Variance   float64 // F = H P Hᵀ + R, without the inflation
	Noise      float64 // R
	Inflation  float64 // what the gate added to R and F, for an outlier
	// The backward pass sets U and D. The reading differs by U/D from what all other readings,
	// earlier and later, predict for it, and that difference has the variance 1/D.
	U, D float64

	slope, entries, gain, size int
}

// Reset empties the trace.
func (t *Trace) Reset() {
	*t = Trace{ticks: t.ticks[:0], rows: t.rows[:0], slopes: t.slopes[:0], numbers: t.numbers[:0], hidden: t.hidden[:0], widened: t.widened[:0]}
}

func (t *Trace) predict(f *Filter, s *State) {
	if t == nil {
		return
	}
	t.ticks = append(t.ticks, tracedTick{s.Tick + 1, len(t.rows), len(t.hidden), len(t.numbers)})
	if f.f != nil {
		t.numbers = append(t.numbers, f.dense[:f.n*f.n]...)
	}
	t.widened = t.widened[:0]
	t.update(s)
}

// update notes the hidden states of the last tick.
func (t *Trace) update(s *State) {
	if t != nil {
		t.hidden = append(t.hidden[:t.ticks[len(t.ticks)-1].hidden], s.Hidden...)
		t.mostSize = max(t.mostSize, len(s.X))
	}
}

func (t *Trace) widen(state int, variance float64) {
	if t != nil {
		t.widened = append(t.widened, ud.Entry{Index: state, Value: variance})
	}
}

func (t *Trace) observe(o *Observation, slope ud.Sparse, cross []float64, noise, inflation float64) {
	if t == nil {
		return
	}
	t.rows = append(t.rows, Residual{
		Row: o.Row, Innovation: o.Innovation, Variance: o.Variance, Noise: noise, Inflation: inflation,
		slope: len(t.slopes), entries: len(slope), gain: len(t.numbers), size: len(cross),
	})
	t.slopes, t.numbers = append(t.slopes, slope...), append(t.numbers, cross...)
}
