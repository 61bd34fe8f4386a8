package audit

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Real errors last for many readings, and a filter that takes them for white noise is
// confidently wrong. But each hidden state makes every tick slower, so a kind of slow
// error is added only where the likelihood pays for it.

// mostHidden bounds the hidden states that are added.
const mostHidden = 96

// trySlowErrors adds each kind that pays, and then looks for the wander's time constant.
func (f *fitter) trySlowErrors(best fitted) (_ fitted, grown bool) {
	const passes = 5
	var checked []int
	reads := func(i int) bool { return f.sums.rows[i].readings > 0 }
	for i := range f.Places() {
		if u := f.unknown(i); (u.Bias || u.Gain || u.Wander) && reads(i) && f.Checks(&f.end.State, reads, i) {
			checked = append(checked, i)
		}
	}
	for _, kind := range [...]kalman.Kind{kalman.Bias, kalman.Wander, kalman.Gain} {
		// Linear rows cannot tell a gain in them all from a state that is smaller, and the
		// likelihood favours the smaller. So one with no gain has to check them.
		if reference := func(i int) bool { return reads(i) && !f.unknown(i).Gain }; kind == kalman.Gain {
			checked = slices.DeleteFunc(checked, func(i int) bool { return f.Linear(i) && !f.Checks(&f.end.State, reference, i) })
		}
		rows := f.rowsOf(best.noise)
		had := slices.ContainsFunc(checked, func(i int) bool { return *slow(&rows[i], kind) > 0 })
		added := f.guess(rows, checked, kind)
		if kind == kalman.Wander && added > 0 { // without a bias, wander would have to carry it
			f.guess(rows, checked, kalman.Bias)
		}
		if added == 0 || hiddenStates(rows) > mostHidden {
			continue
		}
		// A gain hides in the bias until the range has changed a good deal, so beside a bias
		// it is added unless it is ruled out.
		cost := eventCost + float64(added)
		if kind == kalman.Gain && slices.ContainsFunc(checked, func(i int) bool { return rows[i].Bias > 0 }) {
			cost = -tieCost
		}
		if tried := f.fit(f.NewNoise(best.noise.Parts, rows), passes); had || tried.cost < best.cost-cost {
			best, grown = tried, true
		}
	}
	return f.tryWanderTimes(best), grown
}

func slow(r *kalman.RowNoise, kind kalman.Kind) *float64 {
	return [...]*float64{kalman.Wander: &r.Wander, kalman.Bias: &r.Bias, kalman.Gain: &r.Gain}[kind]
}

func hiddenStates(rows []kalman.RowNoise) (count int) {
	for i := range rows {
		for kind := range kalman.Fault {
			if *slow(&rows[i], kind) > 0 {
				count++
			}
		}
	}
	return count
}

func (u Unknown) has(kind kalman.Kind) bool {
	return [...]bool{kalman.Wander: u.Wander, kalman.Bias: u.Bias, kalman.Gain: u.Gain}[kind]
}

// guess gives a first value of one kind of error to the chosen rows that have none: as much as
// their other errors together. It returns the number of those rows.
func (f *fitter) guess(rows []kalman.RowNoise, chosen []int, kind kalman.Kind) (added int) {
	const firstTicks, largestGain = 16, 0.01
	for _, i := range chosen {
		r, seen := &rows[i], &f.end.rows[i]
		if !f.unknown(i).has(kind) || *slow(r, kind) > 0 || r.White <= 0 {
			continue
		}
		switch added++; kind {
		case kalman.Bias:
			r.Bias = r.White + r.Wander
		case kalman.Gain:
			r.Gain = min((r.White+r.Wander+r.Bias)/square(seen.y), largestGain)
		default:
			if r.Wander = r.White; r.WanderTicks == 0 {
				r.WanderTicks = firstTicks * float64(max(seen.gap/2, 1))
			}
		}
	}
	return added
}

// tryWanderTimes scales all unknown time constants, for as long as that pays. The variance
// that a wander gains on a tick is well known by then, so the two are scaled together.
func (f *fitter) tryWanderTimes(best fitted) fitted {
	const factor, tries, passes = 2.5, 3, 2
	last := f.span[len(f.span)-1]
	longest := float64(last.K-f.span[0].K) / float64(max(last.step-f.span[0].step, learningSteps)) * longestWander
	for _, scale := range [...]float64{factor, 1 / factor} {
		improved := false
		for range tries {
			rows, changed := f.rowsOf(best.noise), false
			for i := range rows {
				if r := &rows[i]; f.unknown(i).Wander && r.Wander > 0 && r.WanderTicks*scale > 1 && (scale < 1 || r.WanderTicks*scale <= longest) {
					r.WanderTicks, r.Wander, changed = r.WanderTicks*scale, r.Wander*math.Sqrt(scale), true
				}
			}
			if !changed {
				break
			}
			tried := f.fit(f.NewNoise(best.noise.Parts, rows), passes)
			if tried.cost > best.cost-1 {
				break
			}
			best, improved = tried, true
		}
		if improved {
			break
		}
	}
	return best
}

// extendSlowErrors gives the slow errors of a group to those of its rows that have none yet, such as
// a sensor that starts late.
func (f *fitter) extendSlowErrors(group []int, rows []kalman.RowNoise) {
	for kind := range kalman.Fault {
		var known []int
		for _, i := range group {
			if f.unknown(i).has(kind) && *slow(&rows[i], kind) > 0 {
				known = append(known, i)
			}
		}
		slices.SortFunc(known, func(i, j int) int { return cmp.Compare(*slow(&rows[i], kind), *slow(&rows[j], kind)) })
		for _, i := range group {
			if len(known) > 0 && f.unknown(i).has(kind) && *slow(&rows[i], kind) == 0 {
				median := &rows[known[len(known)/2]]
				if *slow(&rows[i], kind) = *slow(median, kind); kind == kalman.Wander {
					rows[i].WanderTicks = median.WanderTicks
				}
			}
		}
	}
}

// improveConstants sets the priors of a group's biases or gains from their estimates at
// the end of the last pass, by the EM algorithm for Student's t. The estimate then
// follows the bulk of the sensors, not their mean.
func (f *fitter) improveConstants(group []int, rows []kalman.RowNoise, kind kalman.Kind) {
	const rounds = 20
	var priors []*float64
	var squares []float64
	for _, i := range group {
		if j := f.trial.Find(i, kind); j > 0 && f.unknown(i).has(kind) {
			priors, squares = append(priors, slow(&rows[i], kind)), append(squares, square(f.trial.X[j])+f.trial.P.Variance(j))
		}
	}
	for range rounds {
		scale := harmonicMean(priors)
		for k, prior := range priors {
			*prior = (biasTails*scale + squares[k]) / (biasTails + 1)
		}
	}
}

func harmonicMean(list []*float64) float64 {
	sum := 0.0
	for _, v := range list {
		sum += 1 / *v
	}
	return float64(len(list)) / sum
}

// biased lists the rows whose bias matters, and lies beyond the gate of its peers' biases and slow errors.
func (f *fitter) biased(noise *kalman.Noise) (rows []int) {
	for _, group := range f.alike() {
		var priors []*float64
		for _, i := range group {
			if r := &noise.Rows[i]; r.Bias > 0 && f.unknown(i).Bias {
				priors = append(priors, &r.Bias)
			}
		}
		usual := []float64{0}
		for _, i := range group {
			if i < len(f.end.rows) {
				usual = append(usual, f.end.rows[i].usual)
			}
		}
		slices.Sort(usual)
		scale := harmonicMean(priors)
		for _, i := range group {
			if r := &noise.Rows[i]; (biasTails+1)*r.Bias-biasTails*scale > max(DefaultGate*DefaultGate*max(scale, usual[len(usual)/2]), namingDistance*namingDistance*(r.White+r.Wander)) {
				rows = append(rows, i)
			}
		}
	}
	return rows
}
