package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// decorrelator makes readings with correlated noise independent, so that they can be applied
// one at a time. It factors R = L D Lᵀ, and replaces y by L⁻¹y and H by L⁻¹H. L is built row
// by row, so that a reading which the gate rejects can be left out of it.
type decorrelator struct {
	taken   []independentRow
	pending bool  // the element just past the end of taken holds a row that keep may append
	peers   []int // the rows in taken whose noise may be correlated with the pending row's
	c       ud.Sparse
}

// independentRow is an observation after decorrelation: l is its row of L, c its row of L⁻¹H,
// and noise its entry of D.
type independentRow struct {
	row             int
	count, scale    float64
	l, c            []float64
	residual, noise float64
}

// A variance that has fallen to this share of its former value is 0 but for rounding.
const lostToRounding = 1e-14

func (d *decorrelator) reset() { d.taken, d.pending = d.taken[:0], false }

// keep accepts the pending row, with this variance as its entry of D.
func (d *decorrelator) keep(noise float64) {
	if d.pending {
		d.taken, d.pending = d.taken[:len(d.taken)+1], false
		d.taken[len(d.taken)-1].noise = noise
	}
}

// decorrelate returns the row of H, the residual and the noise variance of o, after taking out
// what the noise of the accepted rows explains.
func (f *Filter) decorrelate(s *State, o *Observation) (c ud.Sparse, residual, noise float64) {
	d, r := &f.decorrelator, &f.rows[o.Row]
	d.pending = f.sensors[r.sensor].correlated
	if !d.pending {
		return o.Slope, o.residual, o.noise
	}
	d.peers = d.peers[:0]
	for j := range d.taken {
		if other := &f.rows[d.taken[j].row]; other.sensor == r.sensor || other.joint != free && r.joint != free {
			d.peers = append(d.peers, j)
		}
	}
	count := len(d.taken)
	d.taken = slices.Grow(d.taken, 1)
	next := &d.taken[:count+1][count]
	*next = independentRow{o.Row, o.count, f.noiseScale(s, o), slicesx.Resize(next.l, len(d.peers)), slicesx.Resize(next.c, len(s.X)), o.residual, o.noise}
	clear(next.c)
	o.Slope.AddTo(next.c, 1)
	for j, peer := range d.peers {
		earlier := &d.taken[peer]
		next.l[j] = next.scale*earlier.scale*f.covariance(r, &f.rows[earlier.row])/max(o.count, earlier.count) - floats.Dot(next.l[:j], earlier.l)
	}
	for j, shared := range next.l {
		earlier := &d.taken[d.peers[j]]
		next.l[j] = 0
		if shared != 0 && earlier.noise > 0 {
			l := shared / earlier.noise
			next.l[j], next.noise, next.residual = l, next.noise-l*shared, next.residual-l*earlier.residual
			for i, v := range earlier.c {
				next.c[i] = subtract(next.c[i], l*v)
			}
		}
	}
	if next.noise <= lostToRounding*o.noise {
		next.noise = 0
	}
	d.c = d.c.Gather(next.c)
	return d.c, next.residual, next.noise
}

// noiseScale is the factor on an observation's covariances with other rows: the ratio of its
// noise's standard deviation to the configured one. A reading that reports more noise than its
// row has does not raise the factor, because the excess counts as independent.
func (f *Filter) noiseScale(s *State, o *Observation) float64 {
	given := f.rows[o.Row].Noise.White
	if given == 0 {
		return 1
	}
	return math.Sqrt(min(f.RowNoise(s.Noise, o.Row).White/o.count, o.white) / (given / o.count))
}

// SharesNoise reports whether any two of a sensor's rows have noise with a correlation ρ² > ½.
func (f *Filter) SharesNoise(sensor int) bool {
	s := &f.sensors[sensor]
	for i := 0; s.correlated && i < len(s.rows); i++ {
		for j := range i {
			if 2*square(s.r.At(i, j)) > s.r.At(i, i)*s.r.At(j, j) {
				return true
			}
		}
	}
	return false
}

// subtract returns a − b, or exactly 0 if they differ only by rounding.
func subtract(a, b float64) float64 {
	if d := a - b; d*d > lostToRounding*lostToRounding*a*a {
		return d
	}
	return 0
}

// covariance is the entry of R for two rows, which belong to one sensor or to the joint noise.
func (f *Filter) covariance(a, b *row) float64 {
	if a.joint != free {
		return f.joint.At(a.joint, b.joint)
	}
	return f.sensors[a.sensor].r.At(a.index, b.index)
}
