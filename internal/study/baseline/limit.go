package baseline

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// limit is each node's error if it got every reading as early as the links allow:
// from h hops away, ⌈h/Rounds⌉ − 1 ticks late. The node is then the central filter
// up to the longest delay, and for the ticks since it has ever fewer readings.
func (p *problem) limit() ([]*mat.Dense, error) {
	l := newLimiter(p)
	central, err := control.SteadyKalman(p.A, p.c, l.q, l.r)
	if err != nil {
		return nil, errors.Join(ErrUndefined, err)
	}
	covariances := make([]*mat.Dense, len(p.Sensors))
	for i := range covariances {
		arrivals := p.arrivals(i)
		if arrivals == nil {
			return nil, errors.New("the graph is not connected")
		}
		covariances[i] = l.replay(central.Posterior, l.gather(arrivals[:len(arrivals)-1]))
	}
	return covariances, nil
}

// arrivals groups the sensors by their delay to node i. It is nil if one has no path there.
func (p *problem) arrivals(i int) [][]int {
	var groups [][]int
	for j, delay := range delaysTo(p.graph, i, p.Rounds) {
		if delay == never {
			return nil
		}
		for len(groups) <= delay {
			groups = append(groups, nil)
		}
		groups[delay] = append(groups[delay], j)
	}
	return groups
}

// limiter holds the true noise, and the buffers that one node after another uses.
type limiter struct {
	*problem
	q, r     *mat.Dense
	own      [][]reading // each sensor's, if its noise is independent of the others'
	evidence []evidence
	step     stepper
}

func newLimiter(p *problem) *limiter {
	l := &limiter{problem: p, q: linalg.Scale(p.TrueQ, p.Q), r: p.r, step: newStepper(p.n)}
	if p.r != nil && p.TrueR != 1 {
		l.r = linalg.Scale(p.TrueR, p.r)
	}
	if p.R == nil {
		for _, rows := range p.rowsOf {
			l.own = append(l.own, (&decorrelator{c: p.c, r: l.r}).add(rows))
		}
	}
	return l
}

// gather returns, for each age in ticks, the evidence of that age that has arrived.
func (l *limiter) gather(arrivals [][]int) []evidence {
	for len(l.evidence) < len(arrivals) {
		l.evidence = append(l.evidence, evidence{information: mat.NewDense(l.n, l.n, nil)})
	}
	sum, correlated := evidence{information: mat.NewDense(l.n, l.n, nil)}, decorrelator{c: l.c, r: l.r}
	for age, sensors := range arrivals {
		for _, j := range sensors {
			if l.own != nil {
				sum.add(l.own[j])
			} else {
				sum.add(correlated.add(l.rowsOf[j]))
			}
		}
		copy(values(l.evidence[age].information), values(sum.information))
		l.evidence[age].exact = sum.exact
	}
	return l.evidence[:len(arrivals)]
}

func (e *evidence) add(readings []reading) {
	for _, r := range readings {
		if r.variance == 0 {
			e.exact = append(e.exact, r.c)
		} else {
			addOuter(e.information, 1/r.variance, r.c)
		}
	}
}

// replay filters from a posterior through the evidence, oldest first. It returns
// nil if the covariance overflows.
func (l *limiter) replay(posterior *mat.Dense, byAge []evidence) *mat.Dense {
	p, a := mat.DenseCopyOf(posterior), linalg.From(l.A)
	for _, e := range slices.Backward(byAge) {
		l.step.predict(view(p), a, view(l.q))
		if !l.step.update(p, e) {
			return nil
		}
	}
	return p
}

// reading is a row of C whose noise is independent of every other's.
type reading struct {
	c        []float64
	variance float64
}

// decorrelator takes from each new row the part of its noise that the earlier
// rows explain. It is the factorisation R = L D Lᵀ, one row at a time.
type decorrelator struct {
	c, r     *mat.Dense
	rows     []int
	lower    [][]float64
	readings []reading
}

func (d *decorrelator) add(rows []int) []reading {
	first := len(d.readings)
	for _, row := range rows {
		total := d.r.At(row, row)
		next := reading{c: slices.Clone(d.c.RawRowView(row)), variance: total}
		shared, lower := make([]float64, len(d.rows)), make([]float64, len(d.rows))
		for j, earlier := range d.readings {
			if earlier.variance > 0 {
				shared[j] = d.r.At(row, d.rows[j]) - floats.Dot(shared[:j], d.lower[j])
				lower[j] = shared[j] / earlier.variance
				next.variance -= lower[j] * shared[j]
				floats.AddScaled(next.c, -lower[j], earlier.c)
			}
		}
		if next.variance < 1e-11*math.Abs(total) {
			next.variance = 0
		}
		d.rows, d.lower, d.readings = append(d.rows, row), append(d.lower, lower), append(d.readings, next)
	}
	return d.readings[first:]
}
