// Package monitor is the test by which a node checks its own sensor. Under consensus no
// node sees another's readings, so each compares its own with its last estimate, and
// objects if they are not what the model says. The network then forwards, and the
// windows' audit finds out whether the sensor or the estimate is wrong.
package monitor

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/mesh/odds"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Monitor follows the innovations of one linear sensor.
type Monitor struct {
	gate  float64
	audit bool
	rows  []row

	// Of the last reading:
	Y       []float64 // its values, with NaN for those that a consensus must not take
	Outlier bool      // there is such a value: it is beyond the gate, or wild
	Wild    bool      // it is within the gate, and so far off that the state may have jumped
	NIS     float64   // the largest among the others
}

// row predicts one value of a reading from the estimate of the tick before.
type row struct {
	ca, cb []float64
	noise  float64 // from Q and R
	offset float64

	changes changeTest
	repeats repeatTest
}

// New takes the gate in standard deviations, or 0 for none. Without the audit only the
// gate applies.
func New(model estimator.Model, s estimator.Sensor, gate float64, audit bool) *Monitor {
	m := &Monitor{gate: gate, audit: audit, Y: make([]float64, s.Rows())}
	for i := range s.Rows() {
		c := s.C.Slice(i, i+1, 0, model.States())
		r := row{
			ca: linalg.Flatten(linalg.Mul(c, model.A)), noise: linalg.Sandwich(c, model.Q).At(0, 0) + s.R.At(i, i),
			repeats: repeatTest{sd: math.Sqrt(s.R.At(i, i))},
		}
		if model.B != nil {
			r.cb = linalg.Flatten(linalg.Mul(c, model.B))
		}
		if s.Offset != nil {
			r.offset = s.Offset[i]
		}
		m.rows = append(m.rows, r)
	}
	return m
}

// Reset forgets all readings.
func (m *Monitor) Reset() {
	m.Outlier, m.Wild, m.NIS = false, false, 0
	for i := range m.rows {
		r := &m.rows[i]
		r.changes, r.repeats = changeTest{}, repeatTest{sd: r.repeats.sd}
	}
}

// Check takes the reading of the tick after an estimate, less its offset, and the input
// that led to it. The innovation is y − CAx − CBu, with the variance CAPAᵀCᵀ + CQCᵀ + R.
func (m *Monitor) Check(y, u []float64, before *estimator.Belief) {
	n, k := len(before.X), before.Tick+1
	m.Outlier, m.Wild, m.NIS = false, false, 0
	for i := range m.rows {
		r := &m.rows[i]
		if m.Y[i] = y[i]; math.IsNaN(y[i]) {
			continue
		}
		spread := 0.0
		for j, c := range r.ca {
			if c != 0 {
				spread += c * linalg.Dot(r.ca, before.Covariance[j*n:][:n])
			}
		}
		innovation, variance := y[i]-linalg.Dot(r.ca, before.X)-linalg.Dot(r.cb, u), max(spread, 0)+r.noise
		nis := innovation * innovation / variance
		if variance == 0 || math.IsNaN(nis) {
			continue
		}
		switch {
		case m.gate > 0 && nis > m.gate*m.gate:
			m.Y[i], m.Outlier = math.NaN(), true
		case m.audit && nis > odds.WildNIS:
			m.Y[i], m.Outlier, m.Wild = math.NaN(), true, true
		default:
			m.NIS = max(m.NIS, nis)
		}
		if m.audit {
			r.changes.add(k, innovation, variance)
			r.repeats.add(k, y[i])
		}
	}
}

// Contradicts reports whether the last reading cannot be squared with the estimate.
func (m *Monitor) Contradicts() bool { return m.Outlier || m.NIS > odds.WildNIS }

// Alarm is a finding that a row's readings have been wrong for a while.
type Alarm struct {
	estimator.Fault       // what is wrong, if it is the sensor and not the estimate
	Since           int64 // the likeliest tick for it to have begun
	Fading          bool  // the latest readings fit, but too few have to be sure
}

// Alarm returns the one that stands, if any. A stuck row comes first.
func (m *Monitor) Alarm() (alarm Alarm, raised bool) {
	for i := range m.rows {
		switch r := &m.rows[i]; {
		case r.repeats.stuck:
			return Alarm{Fault: estimator.Fault{Row: i, Kind: estimator.Stuck, Size: r.repeats.last + r.offset}, Since: r.repeats.since}, true
		case r.changes.raised && (!raised || alarm.Fading):
			alarm, raised = r.changes.alarm(), true
			alarm.Row = i
		}
	}
	return alarm, raised
}
