package audit

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// row is what the audit knows of one row of readings. A large network keeps many copies of
// each, so the fields are ordered to leave no padding.
type row struct {
	timing
	repeats
	fault
	high, low, wide cusum   // the evidence that its innovations lie above 0, below 0, or too far out
	usual           float64 // the long-run mean square of its bias and wander together
	outliersFrom    int64   // the tick on which its present run of outliers began
	variedAt        int64   // the tick of its last reading that was accepted and was no unlikely repeat
	meanNIS         float32 // over its recent readings that were accepted
	extraShare      float32 // its noise is now 1 + extraShare times as large as usual
	outliers        int32   // the length of its present run of outliers
	history         int16   // the number of readings behind usual
	abrupt          bool    // its present run of equal values began with a leap
}

// cusum is Page's cumulative sum: the log-likelihood ratio of a change, at the onset
// that makes it greatest.
type cusum struct {
	sum   float64
	since int64 // the step before that onset
}

// add takes the log-likelihood ratio of one reading: S ← max(0, S + ratio). It avoids the
// comparison, since the processor could not predict a branch that depends on noise.
func (c *cusum) add(ratio float64, step int64) float64 {
	since, sum := c.since, c.sum+ratio
	if math.Float64bits(c.sum) == 0 {
		since = step - 1
	}
	c.since, c.sum = since, (sum+math.Abs(sum))/2
	return c.sum
}

// monitor takes in a step's innovations.
func (a *Auditor) monitor(s *State, observations []kalman.Observation) {
	const fading = 0.75
	outliers := false
	s.wildPull *= fading
	for i := range observations {
		o := &observations[i]
		if o.Reading == kalman.Recalled {
			continue
		}
		r, reading := &s.rows[o.Row], &a.readings[o.Reading]
		if reading.Outlier = reading.Outlier || o.Outlier; o.Outlier {
			if r.outliers, r.abrupt, a.eventful = r.outliers+1, true, true; r.outliers == 1 {
				r.outliersFrom = s.Tick
			}
		}
		if o.Variance == 0 {
			continue
		}
		a.accumulate(s, o)
		if outliers = outliers || o.Outlier; !reading.Outlier {
			a.accept(s, observations[i:i+1])
		}
	}
	a.confirm(s, observations, outliers)
}

// accumulate adds an innovation to the running statistics.
func (a *Auditor) accumulate(s *State, o *kalman.Observation) {
	const (
		shift    = 0.5 // the mean of the innovations that is looked for, in standard deviations
		widening = 4   // and the variance
	)
	r, nis := &s.rows[o.Row], o.NIS()
	if len(s.Hidden) > 0 && a.wanders(s, o.Row) > 0 {
		r.followExtraShare(nis)
	}
	if nis > 2*(wildCost+2) && a.Audits && r.history == 0 {
		s.wildPull = min(s.wildPull+a.pull(o, a.White(&s.State, &a.readings[o.Reading])), certainDistance*certainDistance)
	}
	if !(nis <= 2*wildCost) { // one wild reading must not raise an alarm by itself
		nis = 2 * wildCost
	}
	// For a normalised innovation z, the log-likelihood ratio of the mean ±m against 0 is
	// m(±z − m/2), and that of the variance w against 1 is (z²(1 − 1/w) − ln w)/2.
	z, wider := math.Copysign(math.Sqrt(nis), o.Innovation), (nis*(1-1.0/widening)-2*math.Ln2)/2
	sums := r.high.add(shift*(z-shift/2), s.step) + r.low.add(-shift*(z+shift/2), s.step) + r.wide.add(wider, s.step) + s.overall.add(wider, s.step)
	a.eventful = a.eventful || sums > alarmLevel
}

// accept notes that the filter has given an observation its full weight.
func (a *Auditor) accept(s *State, one []kalman.Observation) {
	const (
		fitReadings = 16  // meanNIS is over about so many
		vague       = 100 // a prediction with so many times a reading's variance cannot check it
		usualRepeat = 2   // a run of equal values that is likelier than e⁻² shows no stuck sensor
	)
	o := &one[0]
	r, reading := &s.rows[o.Row], &a.readings[o.Reading]
	if !r.live(s.Tick, 0) && o.Variance > vague*a.White(&s.State, reading) {
		for j, depth := range a.Depths(one, false) {
			if depth >= 0 && s.states[j].confirmed {
				s.states[j].reopen()
			}
		}
	}
	if !r.accepted {
		r.meanNIS = 1
	}
	if r.accept(s.Tick); r.surprise < usualRepeat {
		r.variedAt = s.Tick
	}
	// A noisy row's reading is still flagged if it is beyond the gate of its stated noise.
	reading.Outlier = r.extra > 0 && square(o.Innovation) > a.Gate*(o.Variance-r.extra/float64(reading.Count))
	r.outliers, r.meanNIS = 0, r.meanNIS+(min(float32(o.NIS()), vague)-r.meanNIS)/fitReadings
}

// pull is how far a reading with this noise has moved the estimate, in standard deviations
// of the result: K v / √(P − K F Kᵀ), along the reading.
func (a *Auditor) pull(o *kalman.Observation, noise float64) float64 {
	spread, variance := max(o.Variance-noise, 0), o.Variance
	if o.Outlier {
		variance = square(o.Innovation) / min(a.Gate, DefaultGate*DefaultGate)
	}
	return math.Abs(o.Innovation) * math.Sqrt(spread/variance/(max(variance-spread, 0)+math.SmallestNonzeroFloat64))
}

// timing records when a row's readings were accepted, to tell a slow row from a silent one.
type timing struct {
	acceptedAt int64
	readAt     int64 // the tick of the last reading, accepted or not
	gapAt      int64 // the tick on which gap was last set
	gap        int32 // the longest recent interval between accepted readings, in ticks
	accepted   bool  // any reading has been
}

// A row is overdue and then silent after this many ticks, unless that is under silentGaps
// times its longest gap.
const overdueTicks, silentTicks, silentGaps = 8, 20, 3

// live reports whether the row is observing, given that its readings come lag ticks late.
func (r *timing) live(tick, lag int64) bool { return r.accepted && r.within(tick-r.acceptedAt, lag) }

func (r *timing) within(ticks, lag int64) bool {
	return ticks <= silentTicks || r.onPace(ticks, lag)
}

func (r *timing) onPace(ticks, lag int64) bool { return ticks-lag < silentGaps*int64(max(r.gap, 1)) }

func (r *timing) accept(tick int64) {
	const memory = 8 // the longest gap is halved when it has not recurred for so many times its length
	if gap := int32(max(min(tick-r.acceptedAt, math.MaxInt32), 0)); r.accepted && (gap >= r.gap || (tick-r.gapAt)/memory > int64(r.gap)) {
		r.gap, r.gapAt = max(gap, r.gap/2), tick
	}
	r.accepted, r.acceptedAt = true, tick
}
