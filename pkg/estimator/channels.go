package estimator

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// channels factor the gain as K = basis·mix, where mix has at most n rows. Only those
// combinations of the readings reach the estimate, so working with them makes the cost of a
// [spectralFactor] linear in the number of rows, and not quadratic.
type channels struct {
	basis, mix linalg.Matrix   // K = basis·mix
	own        linalg.Matrix   // mix·√R
	byState    [][]stateWeight // mix·C for each channel, split by state and node
}

// stateWeight is the weight of one state in a channel, split by the node that reads it.
type stateWeight struct {
	state  int
	byNode []float64
}

// factorGain finds K = basis·mix by Gram–Schmidt on K's rows. The columns are first scaled by
// the innovations' deviations, so that the rank does not depend on units.
func (d *Design) factorGain() (basis, mix linalg.Matrix) {
	const dependent = 1e-9 // the share of a row that rounding may leave of it
	deviations, rank := d.innovationDeviations(), 0
	basis, mix = linalg.New(d.states, d.states), linalg.New(d.states, d.rows)
	row := make([]float64, d.rows)
	for i := range d.states {
		for r, v := range d.kernel.gain.Row(i) {
			row[r] = v * deviations[r]
		}
		size := math.Sqrt(linalg.Dot(row, row))
		for range 2 {
			for j := range rank {
				share := linalg.Dot(row, mix.Row(j))
				basis.Row(i)[j] += share
				linalg.Axpy(-share, mix.Row(j), row)
			}
		}
		if rest := math.Sqrt(linalg.Dot(row, row)); rest > dependent*size {
			basis.Row(i)[rank] = rest
			linalg.Axpy(1/rest, row, mix.Row(rank))
			rank++
		}
	}
	for j := range rank {
		for r, deviation := range deviations {
			mix.Row(j)[r] /= deviation
		}
	}
	return basis.Columns(0, max(rank, 1)), mix.Block(0, max(rank, 1))
}

// innovationDeviations are the roots of the diagonal of C·Prior·Cᵀ + R.
func (d *Design) innovationDeviations() []float64 {
	spread, deviations := linalg.Mul(d.c, d.kalman.Prior), make([]float64, d.rows)
	for r := range deviations {
		deviations[r] = math.Sqrt(floats.Dot(spread.RawRowView(r), d.c.RawRowView(r)) + d.variances[r])
	}
	return deviations
}

func (d *Design) stateWeights(mix []float64) []stateWeight {
	var all []stateWeight
	for state := range d.states {
		byNode := make([]float64, len(d.graph))
		for r, node := range d.owner {
			byNode[node] += mix[r] * d.c.At(r, state)
		}
		if linalg.Dot(byNode, byNode) > 0 {
			all = append(all, stateWeight{state, byNode})
		}
	}
	return all
}

// factorByNoise takes as white sources each row's noise, and then the process noise.
func (d *Design) factorByNoise() *spectralFactor {
	basis, mix := d.factorGain()
	ch := &channels{basis: basis, mix: mix, own: linalg.New(mix.Rows, d.rows)}
	sf := &spectralFactor{sources: d.rows + d.states, noise: make([]cmat.Dense, len(d.sensors)), byNoise: true, channels: ch}
	for i, s := range d.sensors {
		if s.c.Rows > 0 {
			noise, first := root(s.r), d.firstRow[i]
			sf.noise[i] = cmat.FromReal(noise)
			own := linalg.Mul(mix.Columns(first, s.c.Rows).Dense(), noise)
			for c := range mix.Rows {
				copy(ch.own.Row(c)[first:], own.RawRowView(c))
			}
		}
	}
	for c := range mix.Rows {
		ch.byState = append(ch.byState, d.stateWeights(mix.Row(c)))
	}
	process, mixC := cmat.FromReal(root(d.net.Q)), linalg.From(linalg.Mul(mix.Dense(), d.c))
	w, mixV := widen(process, d.rows, sf.sources), widen(cmat.FromReal(ch.own.Dense()), 0, sf.sources)
	// The posterior error follows e ← M e + w − K(Cw + v).
	updates := cmat.RealMul(mixC, w)
	updates.Add(1, mixV)
	input := widen(process, d.rows, sf.sources)
	input.AddRealMul(-1, basis, updates)
	c := linalg.From(d.c)
	sf.respond = func(f frequency) factorPoint {
		p := factorPoint{frequency: f, toState: cmat.Filter(d.closed, cmat.FromReal(basis.Dense()), f.z)}
		p.state = cmat.Filter(d.net.A, process, f.z)
		p.readings = cmat.RealMul(c, p.state)
		p.priorError = widen(process, d.rows, sf.sources)
		p.priorError.AddRealMul(1/f.z, d.kernel.a, cmat.Filter(d.closed, input, f.z))
		p.correction = cmat.RealMul(mixC, p.priorError)
		p.correction.Add(1, mixV)
		return p
	}
	return sf
}

// widen copies a into a matrix of cols columns, starting at the given one.
func widen(a cmat.Dense, at, cols int) cmat.Dense {
	wide := cmat.New(a.Rows, cols)
	for i := range a.Rows {
		copy(wide.Row(i)[at:], a.Row(i))
	}
	return wide
}

// gatherChannels sets dst to Σᵣ weight[owner of r]·mixᵣ·yᵣ.
func (a *analysis) gatherChannels(dst cmat.Dense, weight []complex128) {
	// The state is common to all rows, so its weight is summed first.
	a.weighted.Reset(dst.Rows, a.states)
	for c, terms := range a.factor.channels.byState {
		for _, term := range terms {
			a.weighted.Row(c)[term.state] = weightedSum(term.byNode, weight)
		}
	}
	a.scratch.Reset(dst.Rows, a.states)
	a.scratch.AddMul(1, a.weighted, a.point.state)
	for c := range dst.Rows {
		row := dst.Row(c)
		for r, v := range a.factor.channels.own.Row(c) {
			w := weight[a.owner[r]]
			row[r] = complex(v*real(w), v*imag(w))
		}
		copy(row[a.rows:], a.scratch.Row(c))
	}
}

// lift maps the groups' responses in src from channels to states, and likewise the channels'
// innovations if they follow. It copies the remaining rows.
func (a *analysis) lift(dst *cmat.Dense, src cmat.Dense, groups int) {
	basis := a.factor.channels.basis
	n, count := basis.Rows, basis.Cols
	blocks := min(src.Rows/count, groups+1)
	dst.Reset(src.Rows+blocks*(n-count), src.Cols)
	for g := range groups {
		dst.Block(g*n, n).AddMul(1, a.point.toState, src.Block(g*count, count))
	}
	if blocks > groups {
		dst.Block(groups*n, n).AddRealMul(1, basis, src.Block(groups*count, count))
	}
	copy(dst.Data[blocks*n*src.Cols:], src.Data[blocks*count*src.Cols:])
}
