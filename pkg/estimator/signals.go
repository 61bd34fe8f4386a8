package estimator

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// layout lists the signals that a node's readout weighs. Each is a difference
// in which the state cancels, so any weights at all leave the estimate unbiased.
// In order:
//
//	gaps      Δⱼ − Δᵢ, for each neighbour or pool of neighbours
//	residual  yᵢ − Cᵢx̆ᵢ
//	drift     x̆ᵢ(k) − A x̆ᵢ(k−1), or in the full form all readings less CA x̆ᵢ(k−1)
//	averaged  the outcome of the extra rounds, less x̆ᵢ
//	local     the Kalman estimate from the node's own readings, less x̆ᵢ
type layout struct {
	pools, width                     int
	residual, drift, averaged, local int // where each starts
	signals                          int
	memory                           memory
	alone                            *localFilter // nil unless it helps
}

// memory is a chain of first-order all-pass sections with these poles, whose outputs are an
// orthonormal (Takenaka–Malmquist) basis. A few of them summarise a signal's long history. A
// pole of 0 is a delay of one tick.
type memory []float64

// localFilter is the steady-state Kalman filter on one node's readings.
type localFilter struct {
	gain   linalg.Matrix
	closed *mat.Dense
	poles  []complex128
	mse    float64
}

// A readout's cost grows with the cube of its weights per state.
const (
	maxFeatures = 640
	maxGaps     = 256
)

// memories are the histories that a readout keeps, by the number of sections.
var memories = [...]memory{{}, {0}, {0, 0.5}, {0, 0, 0.6}, {0, 0, 0.5, 0.8}, {0, 0.3, 0.7, 0.9, 0.97}}

func (d *Design) layout(node int, alone *localFilter) layout {
	width := d.MessageSize()
	l := layout{width: width, pools: min(len(d.graph[node]), max(maxGaps/width, 1)), alone: alone}
	l.residual = l.pools * width
	l.drift = l.residual + d.sensors[node].c.Rows
	l.averaged = l.drift + width
	l.local = l.averaged
	if d.rounds.active() {
		l.local += d.states
	}
	l.signals = l.local
	if alone != nil {
		l.signals += d.states
	}
	l.memory = memories[max(min(maxFeatures/l.signals, len(memories)), 2)-1]
	return l
}

func (l layout) features() int { return l.signals * (len(l.memory) + 1) }

// response returns the gain at z from a signal to each of its features: the
// signal itself, then each section's output.
func (m memory) response(z complex128) []complex128 {
	gains := []complex128{1}
	delay := 1 / z
	through := delay
	for _, p := range m {
		pole := complex(p, 0)
		gains = append(gains, through*complex(cosine(p), 0)/(1-pole*delay))
		through *= (delay - pole) / (1 - pole*delay)
	}
	return gains
}

// advance moves the features on by one tick: the signals come first, then each
// section's outputs. It overwrites the signals.
func (m memory) advance(features, cosines []float64, signals int) {
	through := features[:signals]
	for s, pole := range m {
		held := features[(s+1)*signals:][:len(through)]
		cos := cosines[s]
		for i, in := range through {
			was := held[i]
			held[i] = pole*was + cos*in
			through[i] = cos*was - pole*in
		}
	}
}

// filterAlone returns nil if the node's readings alone give no stable filter.
func (d *Design) filterAlone(node int) *localFilter {
	s := d.net.Sensors[node]
	if s.Rows() == 0 {
		return nil
	}
	filter, err := control.SteadyKalmanOfBlocks(d.net.A, s.C, d.net.Q, []*mat.Dense{s.R})
	if err != nil || math.IsInf(mat.Trace(filter.Posterior), 0) {
		return nil
	}
	closed := linalg.Sub(d.net.A, linalg.Mul(filter.Gain, s.C, d.net.A))
	poles, _ := control.Eigenvalues(closed) // a finite matrix
	return &localFilter{d.sensors[node].reduceGain(linalg.From(filter.Gain)), closed, poles, mat.Trace(filter.Posterior)}
}
