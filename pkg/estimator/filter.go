package estimator

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/audit"
	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// filter checks all of net but its links, and returns its time-varying filter.
func (net Network) filter(opt kalman.Options) (*kalman.Filter, error) {
	if err := net.validateSensing(); err != nil {
		return nil, err
	}
	sensors := make([]kalman.Sensor, len(net.Sensors))
	for i, s := range net.Sensors {
		sensors[i] = s.forFilter()
	}
	model := kalman.Model{A: net.A, B: net.B, Q: net.Q, P0: net.P0, X0: net.X0, F: net.F}
	if len(net.UnknownQ) > 0 {
		model.Parts = net.UnknownQ
	}
	return kalman.New(model, sensors, net.R, opt), nil
}

func (s Sensor) forFilter() kalman.Sensor {
	if s.Rows() == 0 {
		return kalman.Sensor{}
	}
	rows := make([]kalman.Row, s.Rows())
	for i := range rows {
		if rows[i].Turn = s.Turn(i); s.Offset != nil {
			rows[i].Offset = s.Offset[i]
		}
		if s.Slow != nil {
			e := s.Slow[i]
			rows[i].Noise = kalman.RowNoise{Bias: e.Bias, Gain: e.Gain, Wander: e.Wander, WanderTicks: e.WanderTicks}
		}
	}
	return kalman.Sensor{C: s.C, R: s.R, H: s.H, Rows: rows}
}

// auditor checks all of net but its links, and returns its filter with the audit.
func (net Network) auditor(opt WindowOptions) (*audit.Auditor, error) {
	if err := opt.validate(); err != nil {
		return nil, err
	}
	gate := opt.Gate
	switch {
	case gate > 0:
	case opt.NoAudit && !net.Learns():
		gate = math.Inf(1)
	default:
		gate = audit.DefaultGate
	}
	filter, err := net.filter(kalman.Options{Gate: gate * gate, Drop: opt.NoAudit && !net.Learns(), SigmaPoints: opt.SigmaPoints})
	if err != nil {
		return nil, err
	}
	a := &audit.Auditor{Filter: filter, Audits: !opt.NoAudit, LearnsQ: len(net.UnknownQ) > 0}
	for i, s := range net.Sensors {
		s.markUnknowns(a, i)
	}
	return a, nil
}

// markUnknowns tells an auditor what to learn of the sensor that has this number there.
func (s Sensor) markUnknowns(a *audit.Auditor, number int) {
	for i, u := range s.Unknown {
		row := a.Rows(number)[i]
		for len(a.Unknowns) <= row {
			a.Unknowns = append(a.Unknowns, audit.Unknown{})
		}
		a.Unknowns[row] = audit.Unknown{White: u.R, Bias: u.Bias, Gain: u.Gain, Wander: u.Wander}
	}
}

// appendReadings adds the values of y that are not missing. It has all sensors' rows, and
// so has variance unless it is empty.
func appendReadings(readings []kalman.Reading, y, variance []float64) []kalman.Reading {
	for i := range y {
		if r, present := reading(i, y, variance, i, 1); present {
			readings = append(readings, r)
		}
	}
	return readings
}

// reading is value i of y, for a row of the filter.
func reading(row int, y, variance []float64, i, count int) (_ kalman.Reading, present bool) {
	r := kalman.Reading{Row: int32(row), Y: y[i], Count: uint16(max(1, min(count, math.MaxUint16)))}
	if len(variance) > 0 && variance[i] > 0 {
		r.Variance = variance[i]
	}
	return r, math.Abs(r.Y) <= math.MaxFloat64
}
