package audit

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// fitter finds the noise under which a span of the log is most likely.
type fitter struct {
	*Auditor
	end     *State // as it was filtered
	span    []*Tick
	list    []explanation
	learnsQ bool
	unknown func(row int) Unknown
	onPass  func()

	groups [][]int // of rows that are alike
}

// fitted is the noise that a pass has led to. Its cost, −ln of the span's likelihood, is that
// of the noise with which the pass began.
type fitted struct {
	noise *kalman.Noise
	cost  float64
}

const mostPasses = 12

// fit improves the noise until the likelihood stops rising, or for that many passes.
func (f *fitter) fit(noise *kalman.Noise, passes int) fitted {
	const settled = 0.5 // in the log-likelihood
	var steps momentum
	best := fitted{noise, math.Inf(1)}
	for range passes {
		cost := f.traced(f.span, f.list, best.noise, 0)
		if f.onPass != nil {
			f.onPass()
		}
		if cost > best.cost {
			steps = nil // it has overshot
		}
		before := best.cost
		if best = (fitted{f.improved(best.noise, f.sum(), &steps), cost}); math.Abs(before-cost) < settled && !slices.ContainsFunc(steps, func(step float64) bool { return step > 1 }) {
			break
		}
	}
	return best
}

// momentum holds the last change in the logarithm of each variance. Changes that go the same
// way add up, because the plain iteration is slow where one variance can stand in for another.
type momentum []float64

func (p *momentum) factor(i int, r ratio) float64 {
	const carried, most = 0.6, 1.5
	*p = extended(*p, i+1)
	step := math.Log(r.factor())
	if last := (*p)[i]; step*last > 0 && math.Abs(step) < most {
		step = math.Copysign(min(math.Abs(step+carried*last), 4*math.Abs(step), most), step)
	}
	(*p)[i] = step
	return math.Exp(step)
}

// rowsOf returns a copy of all rows' noise.
func (f *fitter) rowsOf(noise *kalman.Noise) []kalman.RowNoise {
	rows := make([]kalman.RowNoise, f.Places())
	for i := range rows {
		rows[i] = *f.RowNoise(noise, i)
		if sensor, _ := f.Owner(i); sensor < 0 {
			rows[i].White = -1
		}
	}
	return rows
}

// learnsFrom reports whether a row's noise may be learned. A row that is named keeps the noise
// that it had, or its fault would be learned away.
func (f *fitter) learnsFrom(i int) bool {
	return i >= len(f.end.rows) || !f.end.rows[i].named && (!f.tooNoisy(f.end, i) || !f.end.rows[i].checked)
}

// improved multiplies each unknown variance by its ratio.
func (f *fitter) improved(noise *kalman.Noise, sums *sums, steps *momentum) *kalman.Noise {
	// Each row's variance is drawn towards that of its peers, with these degrees of freedom.
	// Otherwise the smoothest sensor is taken for the truth.
	const whitePull, wanderPull = 1, 4
	parts, rows := slices.Clone(noise.Parts), f.rowsOf(noise)
	for i := 0; f.learnsQ && i < len(parts); i++ {
		parts[i] *= steps.factor(i, sums.parts[i].cautious())
	}
	for _, group := range f.alike() {
		var whites, wanders []pooled
		for _, i := range group {
			r, s, unknown := &rows[i], &sums.rows[i], f.unknown(i)
			if unknown.White && r.White > 0 && f.learnsFrom(i) {
				evidence, shared := f.whiteRatio(sums, i)
				if r.White *= steps.factor(len(parts)+2*i, evidence.cautious()); !shared {
					whites = append(whites, pooled{&r.White, s.white.expected})
				}
			}
			if unknown.Wander && r.Wander > 0 && f.learnsFrom(i) {
				r.Wander *= steps.factor(len(parts)+2*i+1, s.wander)
				wanders = append(wanders, pooled{&r.Wander, s.wander.expected})
			}
		}
		pool(whites, whitePull)
		pool(wanders, wanderPull)
		share(wanders)
		for _, i := range group {
			if r := &rows[i]; f.unknown(i).White && r.White > 0 && i < len(f.trial.rows) {
				const exact = 1e-12 // of a value: no sensor is better
				seen := &f.trial.rows[i].repeats
				r.White = max(r.White, square(exact*seen.y), 1e-60)
				if seen.all >= 2*glitchLength {
					r.White = max(r.White, square(seen.resolution)/12) // the variance of rounding
				}
			}
		}
		f.improveConstants(group, rows, kalman.Bias)
		f.improveConstants(group, rows, kalman.Gain)
		f.extendSlowErrors(group, rows)
	}
	return f.NewNoise(parts, rows)
}

// whiteRatio is the evidence on a row's white noise. The filter takes a correlated row less
// what the others tell of it, so its ratio is not about its own variance. Rows that share
// their noise therefore keep their proportions, and are scaled by the ratio of them all.
func (f *fitter) whiteRatio(sums *sums, row int) (r ratio, shared bool) {
	sensor, _ := f.Owner(row)
	if !f.SharesNoise(sensor) {
		return sums.rows[row].white, false
	}
	for _, i := range f.Rows(sensor) {
		r.add(1, sums.rows[i].white.seen, sums.rows[i].white.expected)
	}
	return r, true
}

// alike groups the rows that read the same kind of thing.
func (f *fitter) alike() [][]int {
	if f.groups != nil {
		return f.groups
	}
	for i := range f.Places() {
		if at := slices.IndexFunc(f.groups, func(g []int) bool { return f.Alike(g[0], i) }); at >= 0 {
			f.groups[at] = append(f.groups[at], i)
		} else if sensor, _ := f.Owner(i); sensor >= 0 {
			f.groups = append(f.groups, []int{i})
		}
	}
	return f.groups
}

// pooled is a variance, and the degrees of freedom behind it.
type pooled struct {
	variance *float64
	freedom  float64
}

// pool draws variances towards their geometric mean m. For a variance v with n degrees of
// freedom, ln v ← (n ln v + pull ln m)/(n + pull).
func pool(list []pooled, pull float64) {
	var sum, weight float64
	for _, p := range list {
		w := max(p.freedom, 0) / (max(p.freedom, 0) + pull)
		sum, weight = sum+w*math.Log(*p.variance), weight+w
	}
	for _, p := range list {
		if freedom := max(p.freedom, 0); weight > 0 {
			*p.variance = math.Exp((freedom*math.Log(*p.variance) + pull*sum/weight) / (freedom + pull))
		}
	}
}

// share sets each variance to the median of them all. With a wander of its own, a sensor that
// drifts would have that learned away, and the smoothest would become the truth.
func share(list []pooled) {
	slices.SortFunc(list, func(a, b pooled) int { return cmp.Compare(*a.variance, *b.variance) })
	for _, p := range list {
		*p.variance = *list[len(list)/2].variance
	}
}

// enoughReadings reports whether the last pass had enough of each row to trust its noise.
func (f *fitter) enoughReadings() bool {
	const enough = 32
	most, short := 0.0, false
	for i, s := range f.sums.rows {
		most, short = max(most, s.readings), short || f.unknown(i).White && s.readings > 0 && s.readings < enough/2
	}
	// A row that is much slower than the others cannot hold them back for ever.
	return most >= enough && (!short || most >= 8*enough)
}

// check lists the given variances that are far off.
func (f *fitter) check() (mistuned []Mistuning) {
	given := f.end.Noise
	f.traced(f.span, f.list, given, 0)
	suspect := func(r ratio) bool {
		factor := r.factor()
		return r.expected*(factor-1-math.Log(factor))/2 > wildCost && math.Abs(math.Log(factor)) > math.Ln2/2
	}
	sums := f.sum()
	if !slices.ContainsFunc(sums.parts, suspect) && !slices.ContainsFunc(sums.rows, func(r rowSums) bool { return suspect(r.white) }) {
		return nil
	}
	f.learnsQ, f.unknown = true, func(int) Unknown { return Unknown{White: true} }
	best := f.fit(given, mostPasses)
	// Each is put back in turn, as a variance that the readings cannot tell may land anywhere.
	matter := func(factor float64, parts []float64, rows []kalman.RowNoise) bool {
		return math.Abs(math.Log(factor)) > math.Log(wrongNoise) && f.replay(&f.trial, f.span, f.list, f.NewNoise(parts, rows)) > best.cost+wildCost
	}
	for i, part := range f.Parts() {
		parts := slices.Clone(best.noise.Parts)
		if parts[i] = given.Parts[i]; matter(best.noise.Parts[i]/parts[i], parts, best.noise.Rows) {
			largest := slices.MaxFunc(part, func(a, b ud.Entry) int { return cmp.Compare(a.Value, b.Value) })
			mistuned = append(mistuned, Mistuning{Row: -1, State: largest.Index / f.States(), Factor: best.noise.Parts[i] / parts[i]})
		}
	}
	for i, r := range best.noise.Rows {
		rows := slices.Clone(best.noise.Rows)
		if rows[i] = *f.RowNoise(given, i); r.White > 0 && matter(r.White/rows[i].White, best.noise.Parts, rows) {
			mistuned = append(mistuned, Mistuning{Row: i, State: -1, Factor: r.White / rows[i].White})
		}
	}
	return mistuned
}
