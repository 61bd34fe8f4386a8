package monitor

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/mesh/odds"
)

// repeatTest finds a sensor that is stuck. Its innovations may look better than a healthy
// one's, so it takes a test of its own: a run of n repeats has the probability pⁿ.
type repeatTest struct {
	sd float64 // of the sensor's noise

	last  float64
	run   float64 // readings in a row with that value
	since int64   // the tick of the first
	stuck bool

	// Of the runs before this one:
	readings, repeats float64
	smallestStep      float64
}

func (t *repeatTest) add(k int64, y float64) {
	if t.run > 0 && y == t.last {
		t.stuck = t.readings > 0 && -t.run*math.Log(t.chanceOfRepeat()) > odds.Evidence
		t.run++
		return
	}
	if step := math.Abs(y - t.last); t.run > 0 && (t.readings == 0 || step < t.smallestStep) {
		t.smallestStep = step
	}
	if t.run > 0 && !t.stuck {
		t.readings, t.repeats = t.readings+t.run, t.repeats+t.run-1
	}
	t.last, t.run, t.since, t.stuck = y, 1, k, false
}

// chanceOfRepeat is the sensor's usual rate of repeats, by Laplace's rule. A sensor that
// rounds repeats more while the state stands still, so the chance is no less than that of
// its noise staying within the smallest step that it has made.
func (t *repeatTest) chanceOfRepeat() float64 {
	return max((t.repeats+1)/(t.readings+2), math.Erf(t.smallestStep/(2*math.Sqrt2*t.sd)))
}
