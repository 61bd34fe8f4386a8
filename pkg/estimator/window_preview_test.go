package estimator_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// On a wide ring a window audits several ticks at a time, repeats its gains, and remembers its
// past estimates. Whatever breaks the pattern, it must agree with one that has no delays.
func TestAWideRingAgreesWithAWindowWithoutDelays(t *testing.T) {
	const nodes, ticks, length = 70, 330, 90
	net := ringOfTrackers(t, nodes)
	net.B = mat.NewDense(4, 1, []float64{0, 1, 0, -1})
	late, r := lateness(net, 0), record(t, net, 1, ticks+1)
	type reading struct {
		y     float64
		count int
	}
	known := make([][nodes]reading, ticks+1)
	w := newFed(t, net, estimator.WindowOptions{Length: length})
	give := func(sensor, k int, y float64, count int) {
		if known[k][sensor] = (reading{y, count}); !w.Read(sensor, int64(k), []float64{y}, count) {
			t.Fatalf("the reading of tick %d is refused", k)
		}
	}
	for k := 1; k <= ticks; k++ {
		w.step()
		w.Input(w.tick, r.u[k])
		for i, delay := range late {
			if k > delay && (i != 9 || k != 200 && k != 210) {
				give(i, k-delay, r.y[k-delay][i], 1)
			}
		}
		switch k {
		case 203: // a repeat of what was lost
			give(9, 200-late[9], r.y[200-late[9]][9], 1)
		case 240: // a second reading of a tick that is still filling
			give(3, k-5, r.y[k-5][3]+0.1, 2)
		case 250: // a reading that is taken back
			give(2, k-3, math.NaN(), 1)
		case 270: // a repeat for a tick that has been audited
			give(9, 210-late[9], r.y[210-late[9]][9], 1)
		}
		if w.Estimate(); k < 190 || k%10 > 1 && k != 203 {
			continue
		}
		direct := newFed(t, net, estimator.WindowOptions{Length: length})
		for j := 1; j <= k; j++ {
			direct.step()
			direct.Input(direct.tick, r.u[j])
			for i, given := range known[j] {
				if given.count > 0 {
					direct.Read(i, direct.tick, []float64{given.y}, given.count)
				}
			}
		}
		if !floats.EqualApprox(w.Estimate(), direct.Estimate(), 1e-10) || !floats.EqualApprox(w.Covariance(), direct.Covariance(), 1e-10) {
			t.Fatalf("tick %d: %v ± %v, want %v ± %v", k, w.Estimate(), w.Variance(), direct.Estimate(), direct.Variance())
		}
		for _, back := range []int64{length, length - 1, 69, int64(slices.Max(late)) + 8} {
			var got, want estimator.Belief
			w.Belief(w.tick-back, &got)
			if direct.Belief(w.tick-back, &want); !reflect.DeepEqual(got, want) {
				t.Fatalf("tick %d, %d ticks back: %v, want %v", k, back, got, want)
			}
		}
	}
}
