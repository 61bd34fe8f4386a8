package targets

import (
	"cmp"
	"slices"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// enoughReadings is how often a sensor must have read a target before that target votes on the
// sensor's health.
const enoughReadings = 16

// vote judges the sensors over all targets. Each target's filter corrects for the faults that
// its own audit finds. A sensor is reported only if most of its targets find it faulty,
// because a fault that one alone sees is more likely local, such as a wall in the way.
type vote struct {
	targets int     // that are being read
	tallies []tally // by sensor
	noise   estimator.Noise

	mistunings []estimator.Mistuning // that the targets have found on this tick
	mistuned   []estimator.Mistuning // that most had found on the last
}

type tally struct {
	voters int
	faults []estimator.Fault
}

// add takes what one target's audit has found.
func (v *vote) add(t *Target, present int64, health estimator.Health) {
	v.targets++
	v.mistunings = append(v.mistunings, health.Mistuned...)
	for len(v.tallies) < len(t.sensors) {
		v.tallies = append(v.tallies, tally{})
	}
	for sensor, by := range t.sensors {
		// A target that was adopted from a neighbour includes the neighbour's findings, so it
		// votes after one reading.
		if by.count < enoughReadings && (t.fromPrior || by.count == 0) || present-by.last > t.idleAfter() {
			continue
		}
		tally := &v.tallies[sensor]
		tally.voters++
		if at := slices.IndexFunc(health.Faulty, func(f estimator.Fault) bool { return f.Sensor == sensor }); at >= 0 && v.exceedsNoise(t, health.Faulty[at]) {
			tally.faults = append(tally.faults, health.Faulty[at])
		}
	}
}

// exceedsNoise is false for an offset or drift that is smaller than the sensor's noise. A new
// target inherits the known faults and reports them for a while. Without this test, a fault
// that has gone would be passed from each target to the next.
func (v *vote) exceedsNoise(t *Target, f estimator.Fault) bool {
	if f.Kind != estimator.Offset && f.Kind != estimator.Drift {
		return true
	}
	if v.noise.Sensors == nil {
		v.noise = t.window.Noise()
	}
	return f.Size*f.Size > v.noise.Sensors[f.Sensor][f.Row].R
}

// decide ends a tick's vote, and returns the sensors that are named after it. It takes over half
// of the voters to name one, and three quarters to clear it.
func (v *vote) decide(named []estimator.Fault) []estimator.Fault {
	quorum := min(v.targets, 2)
	for sensor := range v.tallies {
		tally := &v.tallies[sensor]
		at, isNamed := slices.BinarySearchFunc(named, sensor, func(f estimator.Fault, sensor int) int { return cmp.Compare(f.Sensor, sensor) })
		switch votes := len(tally.faults); {
		case tally.voters == 0:
		case isNamed && 4*votes <= tally.voters:
			named = slices.Delete(named, at, at+1)
		case isNamed:
			named[at] = typical(tally.faults)
		case 2*votes > tally.voters && votes >= quorum:
			named = slices.Insert(named, at, typical(tally.faults))
		}
		tally.voters, tally.faults = 0, tally.faults[:0]
	}
	v.decideMistunings()
	v.targets, v.noise = 0, estimator.Noise{}
	return named
}

// typical is the fault of the commonest row and kind that has the median size.
func typical(faults []estimator.Fault) estimator.Fault {
	kind := func(a, b estimator.Fault) int { return cmp.Or(cmp.Compare(a.Row, b.Row), cmp.Compare(a.Kind, b.Kind)) }
	slices.SortFunc(faults, func(a, b estimator.Fault) int { return cmp.Or(kind(a, b), cmp.Compare(a.Size, b.Size)) })
	var commonest []estimator.Fault
	eachRun(faults, kind, func(run []estimator.Fault) {
		if len(run) > len(commonest) {
			commonest = run
		}
	})
	return commonest[len(commonest)/2]
}

func (v *vote) decideMistunings() {
	place := func(a, b estimator.Mistuning) int {
		return cmp.Or(cmp.Compare(a.Sensor, b.Sensor), cmp.Compare(a.Index, b.Index))
	}
	slices.SortFunc(v.mistunings, func(a, b estimator.Mistuning) int { return cmp.Or(place(a, b), cmp.Compare(a.Factor, b.Factor)) })
	v.mistuned = v.mistuned[:0]
	eachRun(v.mistunings, place, func(run []estimator.Mistuning) {
		if 2*len(run) > v.targets {
			v.mistuned = append(v.mistuned, run[len(run)/2])
		}
	})
	v.mistunings = v.mistunings[:0]
}

// eachRun visits the stretches of a sorted list that compare as equal.
func eachRun[T any](list []T, compare func(a, b T) int, visit func([]T)) {
	for start, end := 0, 1; end <= len(list); end++ {
		if end == len(list) || compare(list[start], list[end]) != 0 {
			visit(list[start:end])
			start = end
		}
	}
}
