package kalman

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// cart has a position and a rate, and two sensors of its position. The first has this noise.
func cart(first RowNoise, q float64) *Filter {
	sensor := func(noise RowNoise) Sensor {
		return Sensor{C: mat.NewDense(1, 2, []float64{1, 0}), R: mat.NewDense(1, 1, []float64{noise.White}), Rows: []Row{{Noise: noise}}}
	}
	model := Model{A: mat.NewDense(2, 2, []float64{1, 1, 0, 1}), Q: mat.NewDense(2, 2, []float64{q / 3, q / 2, q / 2, q})}
	return New(model, []Sensor{sensor(first), sensor(RowNoise{White: 2})}, nil, Options{})
}

const ticks = 12

// likelihood filters fixed readings, with an offset in the first row from a tick on.
func likelihood(f *Filter, s *State, offset float64, from int64) (sum float64) {
	rng := rand.New(rand.NewPCG(1, 2))
	for s.Tick < ticks {
		f.Predict(s)
		readings := []Reading{{Y: rng.NormFloat64(), Count: 1}, {Y: 2 * rng.NormFloat64(), Row: 1, Count: 1}}
		if s.Tick >= from {
			readings[0].Y -= offset
		}
		for _, o := range f.Update(s, readings) {
			sum -= (math.Log(o.Variance) + o.NIS()) / 2
		}
	}
	return sum
}

func wantClose(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 1e-6*(1+math.Abs(want))) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// The backward pass gives the slopes of the log-likelihood, which differences give too.
func TestBackwardGivesTheSlopesOfTheLikelihood(t *testing.T) {
	const onset, step = 5, 1e-4
	noise := RowNoise{White: 1, Bias: 0.5, Wander: 0.7, WanderTicks: 3}
	at := func(noise RowNoise, q, offset float64) float64 {
		f := cart(noise, q)
		return likelihood(f, f.NewState(), offset, onset)
	}
	f := cart(noise, 1)
	f.Trace = new(Trace)
	centre := likelihood(f, f.NewState(), 0, onset)
	var b Backward
	var white, process float64
	for b.Start(f, f.Trace, 1); b.Previous(); {
		seen, expected := b.Part(f.Parts()[0])
		process, white = process+(seen-expected)/2, white+(b.Rows[0].U*b.Rows[0].U-b.Rows[0].D)/2
		if r, n := b.Offset(0); b.Tick == onset {
			wantClose(t, "the gain by an offset of 3", 3*r-9*n/2, at(noise, 1, 3)-centre)
			wantClose(t, "the gain by an offset of −1", -r-n/2, at(noise, 1, -1)-centre)
		}
	}
	wantClose(t, "the slope along Q", process, (at(noise, 1+step, 0)-at(noise, 1-step, 0))/(2*step))
	more, less := noise, noise
	more.White, less.White = 1+step, 1-step
	wantClose(t, "the slope along R", white, (at(more, 1, 0)-at(less, 1, 0))/(2*step))
}

func TestAnotherPriorForABiasIsAsIfItHadBeenThere(t *testing.T) {
	for _, prior := range []float64{0.01, 50} {
		f, other := cart(RowNoise{White: 1, Bias: 1}, 1), cart(RowNoise{White: 1, Bias: prior}, 1)
		s, want := f.NewState(), other.NewState()
		likelihood(f, s, 2, 1)
		likelihood(other, want, 2, 1)
		f.SetNoise(s, f.NewNoise([]float64{1}, []RowNoise{{White: 1, Bias: prior}}))
		for j := range s.X {
			wantClose(t, "the estimate", s.X[j], want.X[j])
			wantClose(t, "the variance", s.P.Variance(j), want.P.Variance(j))
		}
	}
}
