package sensorlog

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

// cadenceSample is how many intervals between readings decide the step.
const cadenceSample = 5000

// cadence describes the intervals between the readings at the start of a log.
type cadence struct {
	times      []float64
	intervals  []float64 // between one sensor's readings, sorted
	step       float64   // the usual one
	turn       float64   // the usual time between any two, which is shorter if sensors take turns
	fractional bool      // not every time is a whole number
}

func measureCadence(all readings) (b cadence, err error) {
	var turns []float64
	type source struct {
		slot   int32
		target string
	}
	last := map[source]float64{}
	var counted reading
	err = all(survey, func(r reading) error {
		if before, ok := last[source{r.Slot, r.Target}]; ok && r.Time > before && (r.Line != counted.Line || r.Log != counted.Log) {
			b.intervals, counted = append(b.intervals, r.Time-before), r
		}
		last[source{r.Slot, r.Target}] = r.Time
		if n := len(b.times); n == 0 || r.Time > b.times[n-1] {
			b.times = append(b.times, r.Time)
			if n > 0 {
				turns = append(turns, r.Time-b.times[n-1])
			}
			b.fractional = b.fractional || hasFraction(r.Time)
		}
		return stopUnless(len(b.intervals) < cadenceSample && len(last) < 2*maxLabels)
	})
	if b.intervals == nil {
		b.intervals = turns
	}
	b.step, b.turn = usualStep(b.intervals), usualStep(turns)
	return b, err
}

// typical is the step that suits the log: the usual interval or, for irregular readings, the
// median one.
func (b cadence) typical() float64 {
	if b.isIrregular() {
		return fiveDigits(b.intervals[len(b.intervals)/2])
	}
	return b.step
}

// isIrregular reports readings that keep to no step. Of random intervals, about
// half lie within a quarter of a whole number of steps.
func (b cadence) isIrregular() bool {
	const enough, regularShare = 10, 0.75
	onStep := 0
	for _, interval := range b.intervals {
		steps := interval / b.step
		onStep += count(math.Abs(steps-max(1, math.Round(steps))) < 0.25)
	}
	return len(b.intervals) >= enough && float64(onStep) < regularShare*float64(len(b.intervals))
}

// usualStep is the typical interval among those that span no gap. It sorts them.
func usualStep(intervals []float64) float64 {
	if len(intervals) == 0 {
		return 1
	}
	slices.Sort(intervals)
	end, _ := slices.BinarySearch(intervals, 1.75*intervals[(len(intervals)-1)/4])
	return fiveDigits(intervals[end/2])
}

// fiveDigits rounds an interval, since the difference of two large times has rounding errors.
func fiveDigits(interval float64) float64 { return spelling.Round(interval, 5) }

// tickBoundary returns how long before the first reading a tick should begin, in steps. It
// puts the boundary in a wide gap between readings, which matters where sensors take turns
// within a tick.
func (b cadence) tickBoundary(step float64) (early float64) {
	const ticks = 8
	phases := []float64{0, 1}
	for _, t := range b.times {
		if steps := (t - b.times[0]) / step; steps < ticks {
			phases = append(phases, steps-math.Floor(steps))
		}
	}
	slices.Sort(phases)
	widest := 0.0
	for i := 1; i < len(phases); i++ {
		// The last wide gap is taken, so that the first round of readings stays in one tick.
		if width := phases[i] - phases[i-1]; width > widest/2 {
			widest, early = max(width, widest), 1-(phases[i]+phases[i-1])/2
		}
	}
	return early
}
