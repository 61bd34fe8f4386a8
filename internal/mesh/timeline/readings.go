package timeline

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Readings holds one sensor's readings by tick, less its offset: those to come,
// and enough of the past to filter again.
type Readings struct {
	sensor estimator.Sensor
	rows   int
	slots  []Slot // a ring, by tick
	values []float64
	counts []uint16 // of each value's mean
	pace   pace
	// variances are those of the means, or 0 where that is R over the count. They are
	// nil until a reading brings its own noise.
	variances []float64
}

// Dating is how a reading got its tick.
type Dating int

// The datings.
const (
	ByCount   Dating = iota // its k, so a second for that tick is a repeat
	ByTime                  // its t
	ByArrival               // it has neither, and may have been held on the way
)

// Slot is what has come for one tick.
type Slot struct {
	tick  int64
	heard time.Duration // when the tick was first heard of, since the timeline's origin
	used  bool

	Came     bool // a message, though perhaps with no values
	Late     bool // after the tick had begun
	Outlier  bool
	ownNoise bool // a reading has brought its variance
	Counted  bool // as an outlier
	// Count is the fewest readings that any value is the mean of. Revision is the
	// number of messages with values.
	Count, Revision uint16
}

// NewReadings is for a sensor that has no angles and reports no noise.
func NewReadings(rows int, offset []float64, ticks int) Readings {
	return Readings{
		sensor: estimator.Sensor{Offset: offset}, rows: rows,
		slots: make([]Slot, ticks), values: make([]float64, ticks*rows), counts: make([]uint16, ticks*rows),
	}
}

// NewSensorReadings holds this many ticks.
func NewSensorReadings(sensor estimator.Sensor, ticks int) Readings {
	r := NewReadings(sensor.Rows(), nil, ticks)
	r.sensor = sensor
	return r
}

// Forget drops every reading.
func (r *Readings) Forget() {
	clear(r.slots)
	r.pace = pace{}
}

// Await is told of the tick after which readings are first listened for.
func (r *Readings) Await(closed int64) {
	if r.pace.last == 0 {
		r.pace.last = closed
	}
}

func (r *Readings) index(k int64) int { return int(uint64(k+1) % uint64(len(r.slots))) }

// At returns a tick's slot, and its values with NaN for the missing ones. It drops
// the tick that had the place.
func (r *Readings) At(k int64) (*Slot, []float64) {
	at := r.index(k)
	slot, y := &r.slots[at], r.values[at*r.rows:][:r.rows]
	if !slot.used || slot.tick != k {
		*slot = Slot{tick: k, used: true}
		for i := range y {
			y[i], r.counts[at*r.rows+i] = math.NaN(), 0
		}
	}
	return slot, y
}

// Recall is At for a tick that has values, and otherwise returns nils.
func (r *Readings) Recall(k int64) (*Slot, []float64) {
	if slot := &r.slots[r.index(k)]; !slot.used || slot.tick != k || slot.Revision == 0 {
		return nil, nil
	}
	return r.At(k)
}

// Variance is that of each value of a tick, if its readings brought their own noise,
// and otherwise nil. Where it is 0, R over the slot's count holds.
func (r *Readings) Variance(k int64) []float64 {
	if slot, _ := r.Recall(k); slot == nil || !slot.ownNoise {
		return nil
	}
	return r.variances[r.index(k)*r.rows:][:r.rows]
}

// Add is AddWithNoise for a reading whose noise is the sensor's R.
func (r *Readings) Add(k int64, reading []float64, dating Dating) bool {
	return r.AddWithNoise(k, reading, nil, dating)
}

// AddWithNoise takes a reading, and reports whether it is no repeat. R holds for a
// value that has no positive variance. Several readings for one tick are
// averaged, unless they have piled up in a stall. Then only the last can be fresh, and
// a steady device's next is better than the risk that it is not.
func (r *Readings) AddWithNoise(k int64, reading, variance []float64, dating Dating) bool {
	slot, y := r.At(k)
	if slot.Revision > 0 && dating == ByCount || slot.Revision == math.MaxUint16 {
		return false
	}
	slot.Came = true
	r.pace.note(k)
	var backlog, steady bool
	if dating == ByArrival && slot.Revision > 0 {
		backlog, steady = r.pace.endsStall(k)
	}
	first := r.index(k) * r.rows
	counts, usable := r.counts[first:][:r.rows], false
	if !slot.ownNoise && slices.ContainsFunc(variance, isVariance) {
		if r.variances == nil {
			r.variances = make([]float64, len(r.values))
		}
		clear(r.variances[first:][:r.rows])
		slot.ownNoise = true
	}
	for i, v := range reading {
		if r.sensor.Offset != nil {
			v -= r.sensor.Offset[i]
		}
		if linalg.OutOfRange(v) {
			slot.Outlier = slot.Outlier || math.Abs(v) <= math.MaxFloat64
			continue
		}
		if backlog {
			counts[i] = 0
		}
		counts[i]++
		ratio := float64(counts[i])
		if slot.ownNoise {
			ratio = r.addPrecision(&r.variances[first+i], i, counts[i]-1, variance)
		}
		if counts[i] > 1 {
			v = y[i] + r.difference(i, v, y[i])/ratio
		}
		if backlog && steady {
			v = math.NaN()
		}
		y[i], usable = v, true
	}
	if usable {
		slot.Revision++
		slot.Count = math.MaxUint16
		for _, count := range counts {
			if count > 0 {
				slot.Count = min(slot.Count, count)
			}
		}
	}
	return true
}

func isVariance(v float64) bool { return v > 0 && !linalg.OutOfRange(v) }

// addPrecision updates the variance p of a row's mean of count readings for one more, of
// variance v: 1/p ← 1/p + 1/v. It returns the total precision over that reading's.
func (r *Readings) addPrecision(p *float64, row int, count uint16, reported []float64) float64 {
	if count == 0 {
		*p = 0
	}
	given := r.sensor.R.At(row, row)
	v, before := given, *p
	if row < len(reported) && isVariance(reported[row]) {
		v = reported[row]
	} else if before == 0 {
		return float64(count) + 1
	}
	ratio := 1.0
	if count > 0 {
		ratio += v / cmp.Or(before, given/float64(count))
	}
	*p = v / ratio
	return ratio
}

// difference is a − b, which for an angle is the shorter way round the circle.
func (r *Readings) difference(row int, a, b float64) float64 {
	if turn := r.sensor.Turn(row); turn > 0 {
		return math.Remainder(a-b, turn)
	}
	return a - b
}

// Regular reports whether tick k has what the paper assumes: each value, once, with the noise R.
func (r *Readings) Regular(k int64) bool {
	slot, y := r.At(k)
	return r.rows == 0 || slot.Count == 1 && !slot.ownNoise && !slices.ContainsFunc(y, math.IsNaN)
}
