package estimator_test

import (
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// A thermometer is off by 1 °C, up and down in turn, and on one reading by 5.5 °C.
func TestOneSpikeDoesNotRaiseASensorsNoise(t *testing.T) {
	net := thermometers(t, 5)
	const spike = onset + 7
	bad := record(t, net, 1, onset+20).edited(func(k int, y []float64) {
		if k == spike {
			y[3] += 5.5
		} else if k >= onset {
			y[3] += float64(2*(k%2) - 1)
		}
	})
	bad.play(t, net, estimator.WindowOptions{}, 0, 0, func(k int, w *fed) {
		if h := w.Health(); k >= spike && (len(h.Faulty) != 1 || h.Faulty[0].Kind != estimator.Noisy || h.Faulty[0].Size > 1.3) {
			t.Fatalf("tick %d: %+v, want one noisy sensor with a standard deviation of about 1", k, h.Faulty)
		}
	})
}
