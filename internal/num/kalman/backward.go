package kalman

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Backward is the disturbance smoother of the state-space textbooks. It starts from r = 0
// and N = 0, and goes from the last reading to the first. For a reading with the row Hᵀ, the
// innovation v, its variance F and the gain K:
//
//	u = v/F − Kᵀr      r ← r + H u
//	D = 1/F + KᵀNK     N ← N + H D Hᵀ − H (NK)ᵀ − (NK) Hᵀ
//
// and between ticks r ← Aᵀr, N ← AᵀNA. A change δ in a tick's predicted state would
// raise the log-likelihood of that tick and all later ones by rᵀδ − δᵀNδ/2.
type Backward struct {
	Tick   int64
	Rows   []Residual // the readings of that tick
	Hidden []Hidden

	f       *Filter
	trace   *Trace
	at      int
	size    int
	r, n    []float64
	nk, tmp []float64
	a       []ud.Sparse
	offsets []offset
}

// offset holds r and N for a constant offset in one row's readings. It is treated as one more
// state, whose variance is 0.
type offset struct {
	r, n  float64
	cross []float64 // its row of N
}

// Start begins at the end of a trace. For each row below offsets, the pass also computes r and
// N for an offset in that row's readings.
func (b *Backward) Start(f *Filter, t *Trace, offsets int) {
	size := max(t.mostSize, f.n)
	b.f, b.trace, b.at, b.size = f, t, len(t.ticks), size
	b.r, b.n, b.nk, b.tmp = slicesx.Resize(b.r, size), slicesx.Resize(b.n, size*size), slicesx.Resize(b.nk, size), slicesx.Resize(b.tmp, f.n)
	b.offsets = slicesx.Resize(b.offsets, offsets)
	for i := range b.offsets {
		b.offsets[i].cross = slicesx.Resize(b.offsets[i].cross, size)
	}
	b.forget()
}

func (b *Backward) forget() {
	clear(b.r)
	clear(b.n)
	for i := range b.offsets {
		o := &b.offsets[i]
		o.r, o.n = 0, 0
		clear(o.cross)
	}
}

// Previous steps back by one tick, and reports false at the start of the trace.
func (b *Backward) Previous() bool {
	t := b.trace
	if b.at == 0 {
		return false
	}
	rows, hidden := len(t.rows), len(t.hidden)
	if b.at < len(t.ticks) {
		next := t.ticks[b.at]
		if rows, hidden = next.rows, next.hidden; next.tick == t.ticks[b.at-1].tick+1 {
			b.backThroughPrediction(next)
		} else {
			b.forget()
		}
	}
	b.at--
	tick := t.ticks[b.at]
	b.Tick, b.Rows, b.Hidden = tick.tick, t.rows[tick.rows:rows], t.hidden[tick.hidden:hidden]
	for i := range slices.Backward(b.Rows) {
		b.backThroughUpdate(&b.Rows[i])
	}
	return true
}

// State returns r and N for one state.
func (b *Backward) State(j int) (r, n float64) { return b.r[j], b.n[j*b.size+j] }

// Offset returns r and N for an offset in a row's readings that begins on this tick. Its most
// likely size is r/N, with the variance 1/N.
func (b *Backward) Offset(row int) (r, n float64) { return b.offsets[row].r, b.offsets[row].n }

// Part returns rᵀGr and tr(GN), for a row-major part G of Q. Half their difference is this
// tick's term in the derivative of the log-likelihood by log G.
func (b *Backward) Part(g ud.Sparse) (seen, expected float64) {
	for _, e := range g {
		i, j := e.Index/b.f.n, e.Index%b.f.n
		seen, expected = seen+e.Value*b.r[i]*b.r[j], expected+e.Value*b.n[i*b.size+j]
	}
	return seen, expected
}

// backThroughUpdate applies the recursion for one reading, and sets its U and D.
func (b *Backward) backThroughUpdate(o *Residual) {
	h, cross := ud.Sparse(b.trace.slopes[o.slope:][:o.entries]), b.trace.numbers[o.gain:][:o.size]
	inverse := 1 / (o.Variance + o.Inflation) // K = cross/F
	dot := func(v []float64) float64 { return floats.Dot(cross, v[:len(cross)]) * inverse }
	for i := range b.nk {
		b.nk[i] = dot(b.n[i*b.size:])
	}
	o.U, o.D = o.Innovation*inverse-dot(b.r), inverse+max(dot(b.nk), 0)
	for i := range b.offsets {
		p := &b.offsets[i]
		nk := dot(p.cross)
		if h.AddTo(p.cross, -nk); i == o.Row {
			p.r, p.n = p.r+o.U, p.n+o.D-2*nk
			h.AddTo(p.cross, o.D)
			floats.Sub(p.cross, b.nk)
		}
	}
	h.AddTo(b.r, o.U)
	h.AddTo(b.nk, -o.D/2) // so that N ← N − H nkᵀ − nk Hᵀ
	for _, e := range h {
		row := b.n[e.Index*b.size:][:len(b.nk)]
		for j, v := range b.nk {
			row[j] -= e.Value * v
			b.n[j*b.size+e.Index] -= e.Value * v
		}
	}
}

// backThroughPrediction applies r ← Aᵀr and N ← AᵀNA, for the prediction that led to the given
// tick.
func (b *Backward) backThroughPrediction(tick tracedTick) {
	a, n, decay := b.f.a, b.f.n, b.nk
	if b.f.f != nil {
		b.a = gatherColumns(b.a, b.trace.numbers[tick.jacobian:], b.tmp)
		a = b.a
	}
	clear(decay)
	for i, h := range b.Hidden {
		if h.Since != b.Tick {
			decay[n+i] = h.Decay
		}
	}
	// back multiplies a vector, whose entries lie a stride apart, by the transpose of A.
	back := func(v []float64, stride int) {
		for j, column := range a {
			b.tmp[j] = 0
			for _, e := range column {
				b.tmp[j] += e.Value * v[e.Index*stride]
			}
		}
		for j, value := range b.tmp {
			v[j*stride] = value
		}
		for j := n; j < b.size; j++ {
			v[j*stride] *= decay[j]
		}
	}
	back(b.r, 1)
	for i := range b.size {
		back(b.n[i*b.size:], 1)
	}
	for i := range b.size {
		back(b.n[i:], b.size)
	}
	for i := range b.offsets {
		back(b.offsets[i].cross, 1)
	}
}
