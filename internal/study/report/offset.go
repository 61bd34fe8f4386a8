package report

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// An offset counts as noticed if, within noticeReadings of the sensor's readings, it
// stands out by noticeErrors standard errors, and if it is leastDeviations times the
// standard deviation that the scenario allows the sensor. The audit names none smaller.
const noticeReadings, noticeErrors, leastDeviations = 40, 7, 2

// uncheckable is the share of a row's own information below which none is left to check it.
const uncheckable = 1e-11

// smallestOffsets returns, by sensor and row, the smallest lasting offset that a
// linearised network would notice. That is +Inf where the filter would follow any
// offset, and the result is nil if there is no steady filter to ask.
//
// A unit step in row i shifts the mean of the steady filter's innovations, in the end, by
//
//	g = eᵢ − C (I − A + AKC)⁻¹ A K eᵢ,
//
// so each tick brings the information gᵀS⁻¹g about the step's size. The first ticks bring
// more, but a jump of the state would look the same there.
func smallestOffsets(net estimator.Network) [][]Figure {
	white := asWhiteAndRegular(net)
	steady := baseline.SteadyFilter(white)
	if steady == nil && net.P0 != nil {
		// A constant that has no process noise is checked as one that has a little.
		white.Q = linalg.Add(net.Q, linalg.Scale(1e-6, net.P0))
		steady = baseline.SteadyFilter(white)
	}
	if steady == nil {
		return nil
	}
	information := stepInformation(white, steady)
	if information == nil {
		return nil
	}
	offsets := make([][]Figure, len(net.Sensors))
	for i, s := range net.Sensors {
		for row := range s.Rows() {
			offset, slow := math.Inf(1), slowError(s, row)
			if information[row]*white.Sensors[i].R.At(row, row) > uncheckable {
				stated := s.R.At(row, row) + slow.Bias + slow.Wander
				offset = max(noticeErrors/math.Sqrt(noticeReadings*ticksPerReading(s)*information[row]), leastDeviations*math.Sqrt(stated))
			}
			offsets[i] = append(offsets[i], Figure(offset))
		}
		information = information[s.Rows():]
	}
	return offsets
}

func ticksPerReading(s estimator.Sensor) float64 {
	return float64(max(s.Every, 1)) / max(1-s.Dropout, 1e-9)
}

func slowError(s estimator.Sensor, row int) estimator.SlowError {
	if s.Slow == nil {
		return estimator.SlowError{}
	}
	return s.Slow[row]
}

// asWhiteAndRegular gives each sensor the white noise, on every tick, that would leave
// the mean of its readings as uncertain as it is. A bias is left out: it is there before
// the step, and after.
func asWhiteAndRegular(net estimator.Network) estimator.Network {
	const ridge = 1e-7 // keeps the noise of an exact sensor invertible
	joint := net.R
	if joint != nil {
		joint = mat.DenseCopyOf(joint)
	}
	net.R, net.Sensors = joint, slices.Clone(net.Sensors)
	first := 0
	for i, s := range net.Sensors {
		if s.Rows() == 0 {
			continue
		}
		interval := ticksPerReading(s)
		r, moved := linalg.Scale(interval, s.R), linalg.Sandwich(s.C, linalg.Add(net.Q, linalg.Sandwich(net.A, net.Q)))
		for row := range s.Rows() {
			slow := slowError(s, row)
			v := r.At(row, row) + slow.Wander*min(2*slow.WanderTicks, noticeReadings*interval)
			r.Set(row, row, v+ridge*cmp.Or(v, moved.At(row, row), 1))
		}
		if net.Sensors[i].R = r; joint != nil {
			joint.Slice(first, first+s.Rows(), first, first+s.Rows()).(*mat.Dense).Copy(r)
		}
		first += s.Rows()
	}
	return net
}

// stepInformation is gᵀS⁻¹g for each row. As S⁻¹ = R⁻¹ (I − CK), it needs no matrix that
// grows with the square of the rows.
func stepInformation(net estimator.Network, steady *control.Kalman) []float64 {
	c, gain := baseline.StackedC(net.Sensors), steady.Gain
	carried := linalg.Mul(net.A, gain)
	var shift mat.Dense // of the prediction, for each row's step
	err := shift.Solve(linalg.Add(linalg.Sub(linalg.Eye(net.States()), net.A), linalg.Mul(carried, c)), carried)
	if err != nil || !linalg.Finite(&shift) {
		return nil
	}
	weighted, diagonal := weigh(net, c)
	if weighted == nil {
		return nil
	}
	// With g = eᵢ − C m, the residual after the update is (I − CK) g = eᵢ − C p.
	after := linalg.Add(&shift, linalg.Sub(gain, linalg.Mul(linalg.Mul(gain, c), &shift)))
	both, seen := linalg.Add(&shift, after), linalg.Mul(linalg.Mul(c.T(), weighted), after)
	for i := range diagonal {
		diagonal[i] += mat.Dot(shift.ColView(i), seen.ColView(i)) - mat.Dot(weighted.RowView(i), both.ColView(i))
	}
	return diagonal
}

// weigh returns R⁻¹C and the diagonal of R⁻¹, or nil.
func weigh(net estimator.Network, c *mat.Dense) (weighted *mat.Dense, diagonal []float64) {
	blocks := []*mat.Dense{net.R}
	if net.R == nil {
		blocks = nil
		for _, s := range net.Sensors {
			if s.Rows() > 0 {
				blocks = append(blocks, s.R)
			}
		}
	}
	var values []float64
	for _, r := range blocks {
		rows, first := linalg.Rows(r), len(diagonal)
		inverse, err := linalg.SolvePSD(r, linalg.Eye(rows))
		if err != nil {
			return nil, nil
		}
		values = append(values, linalg.Flatten(linalg.Mul(inverse, c.Slice(first, first+rows, 0, net.States())))...)
		for i := range rows {
			diagonal = append(diagonal, inverse.At(i, i))
		}
	}
	return mat.NewDense(len(diagonal), net.States(), values), diagonal
}
