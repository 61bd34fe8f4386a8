package fit

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// The audit needs a model to find faults, but a model fitted to faulty readings absorbs the
// fault. So the audit runs twice, on models that cannot absorb it. First each sensor is a
// random walk, which is enough to find a stuck one. Then all sensors share the fewest
// factors that explain most of them, which leaves no factor for one sensor's error.

// faults holds the kind of one sensor's fault on each tick, or "" if it has none.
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

func (f faults) count(kind estimator.FaultKind) int {
	return slicesx.CountFunc(f, func(k estimator.FaultKind) bool { return k == kind })
}

func (f faults) total() int { return len(f) - f.count("") }

// setAside drops a sensor's faulty values, and adds a note for each kind of fault.
func (f *fitter) setAside(id string, values []float64, found faults) {
	found.drop(values)
	f.Faulty += found.total()
	for _, kind := range []estimator.FaultKind{estimator.Stuck, estimator.Offset, estimator.Drift, estimator.Noisy} {
		if n := found.count(kind); n > 0 {
			f.note("left out %s of %s, where it is faulty (%s), from tick %d", spelling.Count(n, "reading"), id, kind, f.skipped+slices.Index(found, kind)+1)
		}
	}
}

// stuckReadings audits one sensor as a random walk. A step has the variance Q + 2R, which it
// splits so that Q = R. It returns nil if the readings that remain would be too few or
// constant, because such a sensor is probably a switch.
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

// A model explains a sensor if its RMS error there is at most this multiple of the best
// model's.
const errorRatio = 1.1

// referenceModel returns the model with the fewest factors that explains most sensors. It must
// have two factors fewer than there are sensors, so that a faulty one can be identified.
func (f *fitter) referenceModel(trials []trial, best trial) (reference model, found bool) {
	for _, t := range trials {
		explained := 0
		for i, rms := range t.score.BySensor {
			if rms <= errorRatio*best.score.BySensor[i] {
				explained++
			}
		}
		if t.Family == Factors && t.States+2 <= len(f.series) && 2*explained > len(f.series) {
			return t.unregularized, true
		}
	}
	return reference, false
}

// setAsideDisagreements drops the stretches in which a sensor departs from others that it
// follows at all other times, and reports whether there were any. It alternates between
// auditing and refitting without the faults.
func (f *fitter) setAsideDisagreements(ctx context.Context, trials []trial) bool {
	const rounds = 3
	best := trials[f.choose(trials)]
	reference, ok := f.referenceModel(trials, best)
	if !ok {
		return false
	}
	var found []faults
	var sound *mat.Dense
	for range rounds {
		f.opt.Progress("audit", -1)
		var err error
		if found, err = audit(reference.robust(f.y).network(), f.y); err != nil || !slices.ContainsFunc(found, func(s faults) bool { return s.total() > 0 }) {
			return false
		}
		sound = without(f.y, found)
		if reference, err = f.newOptimizer(sound, reference.Shape).maximize(ctx, reference, trialWork/rounds, func(float64) {}); err != nil {
			return false
		}
	}
	before, referenceErrors, bestErrors := f.Faulty, reference.innovations(sound), best.innovations(sound)
	for i, s := range f.series {
		if left := len(referenceErrors[i]); left >= minReadings && left > found[i].total() && bulkDeviation(referenceErrors[i]) <= errorRatio*bulkDeviation(bestErrors[i]) {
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

// innovations returns each sensor's readings minus their predictions from one tick before.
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

// robust re-estimates each sensor's offset from the median of its innovations, and caps its
// noise by their median absolute deviation, so that faults affect neither.
func (m model) robust(y *mat.Dense) model {
	all := m.innovations(y)
	m.offset, m.r = slices.Clone(m.offset), slices.Clone(m.r)
	for i, errs := range all {
		median := quantile(errs, 0.5)
		for t := range errs {
			errs[t] = math.Abs(errs[t] - median)
		}
		m.offset[i] += median
		m.r[i] = max(min(m.r[i], math.Pow(quantile(errs, 0.5)/normalMedian, 2)), noiseFloor)
	}
	return m
}

// network converts the model for the audit. It stays in standardised units, and has no links.
func (m model) network() estimator.Network {
	net := estimator.Network{Model: estimator.Model{A: m.a, Q: ridged(m.q, 0, 0), P0: ridged(m.p0, 0, 0)}}
	for i, r := range m.r {
		net.Sensors = append(net.Sensors, estimator.Sensor{
			ID: fmt.Sprint(i), C: mat.DenseCopyOf(rows(m.c, i, i+1)), R: mat.NewDense(1, 1, []float64{r}), Offset: m.offset[i : i+1],
		})
	}
	return net
}
