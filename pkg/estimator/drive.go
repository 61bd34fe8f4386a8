package estimator

import (
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// The exact errors come from integrating spectra over the unit circle. With
// T = (I + ℓL)⁻¹, node i's raw estimate differs from the Kalman estimate by
//
//	δᵢ = (I − M/z)⁻¹ Σⱼ (m Tᵢⱼ − 1) Kⱼ yⱼ,
//
// which is orthogonal to the Kalman filter's own error. This file gives the part
// that does not depend on the loop: every signal as a response to white noise.

// drive is the readings, and what the Kalman filter makes of them, over a grid
// of frequencies.
//
// With few rows the white sources are the innovations. With many they are each
// row's own noise and then the process noise.
type drive struct {
	sources  int
	noise    []cmat.Dense // by node: its rows of the root of the innovations' covariance, or its √R
	byNoise  bool
	channels *channels // nil unless it is by noise
	// respond gives the drive at one frequency.
	respond func(frequency) drivePoint
	points  []drivePoint
}

type drivePoint struct {
	frequency
	toState    cmat.Dense // (I − M/z)⁻¹·K, or with channels times their basis
	readings   cmat.Dense // y, from the sources after the rows' own
	state      cmat.Dense // x, from the process noise
	priorError cmat.Dense // x − x̄, from all sources; empty if they are innovations
	correction cmat.Dense // the innovations ν = y − Cx̄, as they would stand in a message or in the channels
}

// newDrive has no points yet.
func (d *Design) newDrive() *drive {
	if d.rows > 2*d.states && d.net.R == nil && d.form == FormReduced {
		return d.driveByNoise()
	}
	return d.driveByInnovations()
}

// driveOver returns the drive with a point for each frequency of the grid.
func (d *Design) driveOver(grid []frequency) *drive {
	dr := d.newDrive()
	dr.points = make([]drivePoint, len(grid))
	inParallel(len(grid), func(i int) { dr.points[i] = dr.respond(grid[i]) })
	return dr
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

func (d *Design) driveByInnovations() *drive {
	noise := cmat.FromReal(root(linalg.Add(linalg.Sandwich(d.c, d.kalman.Prior), linalg.BlockDiagonal(d.noise...))))
	dr := &drive{sources: d.rows}
	for i, s := range d.sensors {
		dr.noise = append(dr.noise, noise.Block(d.firstRow[i], s.c.Rows))
	}
	kicks, ca := cmat.RealMul(d.kernel.gain, noise), linalg.From(linalg.Mul(d.c, d.net.A))
	correction := kicks
	if d.form == FormFull {
		correction = noise
	}
	dr.respond = func(f frequency) drivePoint {
		readings := cmat.New(d.rows, d.rows)
		readings.Add(1, noise)
		readings.AddRealMul(1/f.z, ca, cmat.Filter(d.net.A, kicks, f.z))
		return drivePoint{frequency: f, toState: cmat.Filter(d.closed, cmat.FromReal(d.kalman.Gain), f.z), readings: readings, correction: correction}
	}
	return dr
}

// gather sets dst, which must be zero, to what the readings come to in a message,
// or in the channels, when each node's have the given weight.
func (a *analysis) gather(dst cmat.Dense, weight []complex128) {
	switch {
	case a.drive.byNoise:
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

// innovations sets dst, which must be zero, to those of the node's rows.
func (a *analysis) innovations(dst cmat.Dense, node int) {
	for r := range dst.Rows {
		row := dst.Row(r)
		if a.drive.byNoise {
			row = row[a.firstRow[node]:]
		}
		copy(row, a.drive.noise[node].Row(r))
	}
	if a.drive.byNoise {
		dst.AddRealMul(1, a.sensors[node].c, a.point.priorError)
	}
}
