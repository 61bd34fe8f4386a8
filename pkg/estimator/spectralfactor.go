package estimator

import (
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// The paper finds the consensus error's covariance W̄ in (43) from a Lyapunov equation
// of order m²n. We integrate its spectrum over the unit circle instead. With
// T = (I + ℓL)⁻¹, node i's raw estimate differs from the Kalman estimate by
//
//	δᵢ = (I − M/z)⁻¹ Σⱼ (m Tᵢⱼ − 1) Kⱼ yⱼ,
//
// which is orthogonal to the Kalman filter's own error. This file gives the part
// that does not depend on the loop: every signal as a response to white noise.

// spectralFactor writes the readings, and the Kalman filter's signals, as responses H(z) to
// white noise of unit variance, on a grid of frequencies. Their spectrum is H Hᴴ.
//
// With few rows the white sources are the innovations. With many they are each row's own noise
// and then the process noise.
type spectralFactor struct {
	sources  int
	noise    []cmat.Dense // by node: its rows of the root of the innovations' covariance, or its √R
	byNoise  bool
	channels *channels // nil if the sources are the innovations
	// respond gives the responses at one frequency.
	respond func(frequency) factorPoint
	points  []factorPoint
}

// factorPoint holds the responses at one frequency, with a column for each source.
type factorPoint struct {
	frequency
	toState    cmat.Dense // (I − M/z)⁻¹·K, or with channels times their basis
	readings   cmat.Dense // y, from the sources after the rows' own
	state      cmat.Dense // x, from the process noise
	priorError cmat.Dense // x − x̄, from all sources; empty if they are innovations
	correction cmat.Dense // the innovations ν = y − Cx̄, as they would stand in a message or in the channels
}

// newSpectralFactor chooses the sources. The result has no points yet.
func (d *Design) newSpectralFactor() *spectralFactor {
	if d.rows > 2*d.states && d.net.R == nil && d.form == FormReduced {
		return d.factorByNoise()
	}
	return d.factorByInnovations()
}

// factorOver returns the spectral factor with a point for each frequency of the grid.
func (d *Design) factorOver(grid []frequency) *spectralFactor {
	sf := d.newSpectralFactor()
	sf.points = make([]factorPoint, len(grid))
	inParallel(len(grid), func(i int) { sf.points[i] = sf.respond(grid[i]) })
	return sf
}

// root is a square root of a covariance that the Riccati solver has accepted.
func root(cov *mat.Dense) *mat.Dense {
	lower := linalg.From(cov)
	lower.Cholesky()
	for i := range lower.Rows {
		clear(lower.Row(i)[i+1:])
	}
	return lower.Dense()
}

// factorByInnovations uses the innovations form y = ν + CA (zI − A)⁻¹ K ν, where ν has the
// covariance C P Cᵀ + R.
func (d *Design) factorByInnovations() *spectralFactor {
	noise := cmat.FromReal(root(linalg.Add(linalg.Sandwich(d.c, d.kalman.Prior), linalg.BlockDiagonal(d.noise...))))
	sf := &spectralFactor{sources: d.rows}
	for i, s := range d.sensors {
		sf.noise = append(sf.noise, noise.Block(d.firstRow[i], s.c.Rows))
	}
	updates, ca := cmat.RealMul(d.kernel.gain, noise), linalg.From(linalg.Mul(d.c, d.net.A))
	correction := updates
	if d.form == FormFull {
		correction = noise
	}
	sf.respond = func(f frequency) factorPoint {
		readings := cmat.New(d.rows, d.rows)
		readings.Add(1, noise)
		readings.AddRealMul(1/f.z, ca, cmat.Filter(d.net.A, updates, f.z))
		return factorPoint{frequency: f, toState: cmat.Filter(d.closed, cmat.FromReal(d.kalman.Gain), f.z), readings: readings, correction: correction}
	}
	return sf
}

// gather sets dst, which must be zero, to the response of a message in which node j's readings
// have the weight weight[j]. With channels it is their response.
func (a *analysis) gather(dst cmat.Dense, weight []complex128) {
	switch {
	case a.factor.byNoise:
		a.gatherChannels(dst, weight)
	case a.form == FormFull:
		for r, node := range a.owner {
			cmat.Axpy(weight[node], a.point.readings.Row(r), dst.Row(r))
		}
		dst.Scale(1 / a.unsmooth)
	default:
		a.weighted.Reset(dst.Rows, a.rows)
		for i := range dst.Rows {
			row := a.weighted.Row(i)
			for r, node := range a.owner {
				row[r] = a.point.toState.Row(i)[r] * weight[node]
			}
		}
		dst.AddMul(1, a.weighted, a.point.readings)
	}
}

// innovations sets dst, which must be zero, to the response of the node's own innovations.
func (a *analysis) innovations(dst cmat.Dense, node int) {
	for r := range dst.Rows {
		row := dst.Row(r)
		if a.factor.byNoise {
			row = row[a.firstRow[node]:]
		}
		copy(row, a.factor.noise[node].Row(r))
	}
	if a.factor.byNoise {
		dst.AddRealMul(1, a.sensors[node].c, a.point.priorError)
	}
}
