package audit

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// ratio tests a variance θ by the backward pass: seen is θ Σr², and expected is θ ΣN, which is
// also the degrees of freedom. The two are equal where the likelihood is greatest, and the
// iteration θ ← θ seen/expected leads there.
type ratio struct{ seen, expected float64 }

func (r *ratio) add(weight, seen, expected float64) {
	r.seen, r.expected = r.seen+weight*seen, r.expected+weight*expected
}

// factor is what the variance should be multiplied by. Half a degree of freedom in both
// sums keeps a variance from vanishing on little evidence, from where it could not return.
func (r ratio) factor() float64 {
	const most = 1e3
	if r.seen > r.expected && r.expected > 0 {
		return min(r.seen/r.expected, most)
	}
	return (r.seen + 0.5) / (max(r.expected, 0) + 0.5)
}

// cautious adds half a degree of freedom to what was seen. Where the readings cannot tell a
// variance from 0, it then ends as large as they allow, not at a 0 that would be believed.
func (r ratio) cautious() ratio {
	r.seen += max(min(0.5, certainDistance*r.expected), 0)
	return r
}

// sums has the ratios of one backward pass.
type sums struct {
	parts []ratio // of Q
	extra []ratio // by state
	rows  []rowSums
}

type rowSums struct {
	total, white       ratio // all of its white noise, and the share that is the row's own
	wander, drift      ratio
	unweighted         ratio // of its outliers, as if they had full weight
	readings, outliers float64
}

// sum runs the backward pass over the span that has just been traced.
func (a *Auditor) sum() *sums {
	v, b, end := &a.sums, &a.backward, &a.trial
	v.parts, v.extra, v.rows = zeroed(v.parts, len(a.Parts())), zeroed(v.extra, len(end.Extra)), zeroed(v.rows, a.Places())
	for b.Previous() {
		for i, part := range a.Parts() {
			seen, expected := b.Part(part)
			v.parts[i].add(end.Noise.Parts[i], seen, expected)
		}
		for j, rate := range end.Extra {
			r, n := b.State(j)
			v.extra[j].add(rate, r*r, n)
		}
		for i, h := range b.Hidden {
			switch r, n := b.State(a.States() + i); {
			case h.Noise == 0:
			case h.Kind == kalman.Wander && h.Since == b.Tick:
				v.rows[h.Row].wander.add(h.Prior, r*r, n)
			case h.Kind == kalman.Wander:
				v.rows[h.Row].wander.add(min(h.Noise, h.Prior*(1-h.Decay*h.Decay)), r*r, n)
			case h.Since != b.Tick:
				v.rows[h.Row].drift.add(h.Noise, r*r, n)
			}
		}
		for i := range b.Rows {
			o := &b.Rows[i]
			r, own := &v.rows[o.Row], min(o.Noise, a.RowNoise(end.Noise, o.Row).White)
			r.total.add(o.Noise, o.U*o.U, o.D)
			r.white.add(own, o.U*o.U, o.D)
			if r.readings++; o.Inflation > 0 {
				r.outliers++
				r.unweighted.add(own*o.Inflation/o.Variance, o.U*o.U, o.D)
			}
		}
	}
	// A few outliers are wild readings, and say nothing of the noise. Many show that it is larger.
	for i := range v.rows {
		if r := &v.rows[i]; 3*r.outliers > r.readings {
			r.white.add(1, r.unweighted.seen, r.unweighted.expected)
		}
		// A variance that is too small to matter would only creep. If it is beyond doubt
		// that it should grow, it goes straight to where it matters.
		if r := &v.rows[i]; r.white.seen > r.white.expected*(1+certainDistance/math.Sqrt(r.readings)) {
			r.white.seen = max(r.white.seen, r.readings/10)
		}
	}
	return v
}
