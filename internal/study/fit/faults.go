package fit

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// The audit needs a model, and a model that is fitted to a fault no longer shows it. So it
// runs twice: on each sensor alone, where any rough model shows that it sticks, and on the
// fewest shared factors that explain most sensors, which have no room for one's own error.

// faults has, for each tick, why a sensor's reading is not to be fitted, or "".
type faults []estimator.FaultKind

// audit returns the faults of each column of y, all of whose sensors have one row.
func audit(net estimator.Network, y *mat.Dense) ([]faults, error) {
	ticks, sensors := y.Dims()
	log, found := make([][]float64, ticks), make([]faults, sensors)
	for t := range log {
		log[t] = y.RawRowView(t)
	}
	for i := range found {
		found[i] = make(faults, ticks)
	}
	_, err := estimator.Learn(net, log, nil, estimator.SmoothOptions{Health: func(tick int64, h estimator.Health) {
		for _, f := range h.Faulty {
			if !math.IsNaN(log[tick-1][f.Sensor]) {
				found[f.Sensor][tick-1] = f.Kind
			}
		}
	}}, nil)
	return found, err
}

// drop makes the faulty values missing.
func (f faults) drop(values []float64) {
	for t, kind := range f {
		if kind != "" {
			values[t] = math.NaN()
		}
	}
}

func (f faults) count(kind estimator.FaultKind) (n int) {
	for _, k := range f {
		if k == kind {
			n++
		}
	}
	return n
}

func (f faults) total() int { return len(f) - f.count("") }

// setAside drops a sensor's faulty values, and tells of them.
func (f *fitter) setAside(id string, values []float64, found faults) {
	found.drop(values)
	f.Faulty += found.total()
	for _, kind := range []estimator.FaultKind{estimator.Stuck, estimator.Offset, estimator.Drift, estimator.Noisy} {
		if n := found.count(kind); n > 0 {
			f.note("left out %s of %s, where it is faulty (%s), from tick %d", counted(n, "reading", "readings"), id, kind, f.skipped+slices.Index(found, kind)+1)
		}
	}
}

// stuckReadings audits one sensor as a random walk, with its usual step shared between Q
// and R. It finds none if too little would be left: a switch is not a sensor that sticks.
func stuckReadings(values []float64) faults {
	known := present(values)
	if len(known) < minReadings || slices.Min(known) == slices.Max(known) {
		return nil
	}
	variance, one := math.Pow(bulkDeviation(differences(known)), 2)/3, linalg.Eye(1)
	found, err := audit(estimator.Network{
		Model:   estimator.Model{A: one, Q: linalg.Scale(variance, one), X0: known[:1], P0: linalg.Scale(variance, one)},
		Sensors: []estimator.Sensor{{ID: "alone", C: one, R: linalg.Scale(variance, one)}},
	}, mat.NewDense(len(values), 1, values))
	if err != nil { // its numbers are out of range, and the fit will say so
		return nil
	}
	left := slices.Clone(values)
	found[0].drop(left)
	if left = present(left); len(left) < minReadings || slices.Min(left) == slices.Max(left) {
		return nil
	}
	return found[0]
}

// explains is how much larger than the least a sensor's error may be, under a model that
// is to judge it.
const explains = 1.1

// judgeAmong returns the fewest factors that explain most sensors, and leave two to spare.
func (f *fitter) judgeAmong(trials []trial, best trial) (judge model, found bool) {
	for _, t := range trials {
		explained := 0
		for i, rms := range t.score.BySensor {
			if rms <= explains*best.score.BySensor[i] {
				explained++
			}
		}
		if t.Family == Factors && t.States+2 <= len(f.series) && 2*explained > len(f.series) {
			return t.likeliest, true
		}
	}
	return judge, false
}

// setAsideDisagreements drops the stretches in which a sensor leaves others that it follows
// at all other times. It reports whether there were any.
func (f *fitter) setAsideDisagreements(ctx context.Context, trials []trial) bool {
	const rounds = 3
	best := trials[f.choose(trials)]
	judge, ok := f.judgeAmong(trials, best)
	if !ok {
		return false
	}
	var found []faults
	var sound *mat.Dense
	for range rounds {
		f.opt.Progress("audit", -1)
		var err error
		if found, err = audit(judge.robust(f.y).network(), f.y); err != nil || !slices.ContainsFunc(found, func(s faults) bool { return s.total() > 0 }) {
			return false
		}
		sound = without(f.y, found)
		if judge, err = f.climber(sound, judge.Shape).climb(ctx, judge, trialWork/rounds, func(float64) {}); err != nil {
			return false
		}
	}
	before, own, least := f.Faulty, judge.innovations(sound), best.innovations(sound)
	for i, s := range f.series {
		if left := len(own[i]); left >= minReadings && left > found[i].total() && bulkDeviation(own[i]) <= explains*bulkDeviation(least[i]) {
			f.setAside(s.id, s.values, found[i])
		}
	}
	return f.Faulty > before
}

func without(y *mat.Dense, found []faults) *mat.Dense {
	var sound mat.Dense
	sound.Apply(func(t, i int, v float64) float64 {
		if found[i][t] != "" {
			return math.NaN()
		}
		return v
	}, y)
	return &sound
}

// innovations are each sensor's readings less their predictions, one tick ahead.
func (m model) innovations(y *mat.Dense) [][]float64 {
	tr, all := m.filter(y), make([][]float64, len(m.r))
	for t := range tr.stages {
		for i, v := range y.RawRowView(t) {
			if !math.IsNaN(v) {
				all[i] = append(all[i], v-m.predict(i, tr.predicted.RawRowView(t)))
			}
		}
	}
	return all
}

// robust gives each sensor the offset and at most the noise that most of its readings have.
func (m model) robust(y *mat.Dense) model {
	const normalMedian = 0.6745
	all := m.innovations(y)
	m.offset, m.r = slices.Clone(m.offset), slices.Clone(m.r)
	for i, misses := range all {
		median := quantile(misses, 0.5)
		for t := range misses {
			misses[t] = math.Abs(misses[t] - median)
		}
		m.offset[i] += median
		m.r[i] = max(min(m.r[i], math.Pow(quantile(misses, 0.5)/normalMedian, 2)), noiseFloor)
	}
	return m
}

// network is the model as the audit takes it, in standard form and with no links.
func (m model) network() estimator.Network {
	net := estimator.Network{Model: estimator.Model{A: m.a, Q: ridged(m.q, 0, 0), P0: ridged(m.p0, 0, 0)}}
	for i, r := range m.r {
		net.Sensors = append(net.Sensors, estimator.Sensor{
			ID: fmt.Sprint(i), C: mat.DenseCopyOf(rows(m.c, i, i+1)), R: mat.NewDense(1, 1, []float64{r}), Offset: m.offset[i : i+1],
		})
	}
	return net
}
