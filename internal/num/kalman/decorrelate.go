package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// decorrelator factors the noise of the rows taken so far as L D Lᵀ, a row at a
// time, so that any row can be left out after it has been judged.
type decorrelator struct {
	taken   []independentRow
	pending bool  // the row after those taken is ready to keep
	peers   []int // those taken whose noise may be correlated with that row's
	c       ud.Sparse
}

// independentRow is an observation less what the noise of earlier ones tells of its own.
type independentRow struct {
	row             int
	count, scale    float64
	l, c            []float64
	residual, noise float64
}

// A variance this small a share of what it was is what rounding left of 0.
const lostToRounding = 1e-14

func (d *decorrelator) reset() { d.taken, d.pending = d.taken[:0], false }

// keep takes the last row that was decorrelated, with this noise.
func (d *decorrelator) keep(noise float64) {
	if d.pending {
		d.taken, d.pending = d.taken[:len(d.taken)+1], false
		d.taken[len(d.taken)-1].noise = noise
	}
}

// decorrelate returns o in a form whose noise is independent of the rows taken.
func (f *Filter) decorrelate(s *State, o *Observation) (c ud.Sparse, residual, noise float64) {
	d, r := &f.noise, &f.rows[o.Row]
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
	*next = independentRow{o.Row, o.count, f.noiseScale(s, o), sized(next.l, len(d.peers)), sized(next.c, len(s.X)), o.residual, o.noise}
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
				next.c[i] = lessRounding(next.c[i], l*v)
			}
		}
	}
	if next.noise <= lostToRounding*o.noise {
		next.noise = 0
	}
	d.c = d.c.Gather(next.c)
	return d.c, next.residual, next.noise
}

// noiseScale is the factor on an observation's covariances with others. They follow a
// variance that is learned or is reported as smaller. Noise beyond that is independent.
func (f *Filter) noiseScale(s *State, o *Observation) float64 {
	given := f.rows[o.Row].Noise.White
	if given == 0 {
		return 1
	}
	return math.Sqrt(min(f.RowNoise(s.Noise, o.Row).White/o.count, o.base) / (given / o.count))
}

// SharesNoise reports whether the correlation of two of a sensor's rows explains over half of their noise.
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

// lessRounding is a − b, or 0 if they differ only by rounding.
func lessRounding(a, b float64) float64 {
	if d := a - b; d*d > lostToRounding*lostToRounding*a*a {
		return d
	}
	return 0
}

// covariance is that of the noise of two rows that are peers.
func (f *Filter) covariance(a, b *row) float64 {
	if a.joint != free {
		return f.joint.At(a.joint, b.joint)
	}
	return f.sensors[a.sensor].r.At(a.index, b.index)
}
