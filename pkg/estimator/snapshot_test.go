package estimator_test

import (
	"math"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const twoRooms = `{model: {states: [hall, attic], A: [[1, 0], [0, 1]], Q: auto, x0: 20}, links: path, sensors: [
  {id: a, C: [1, 0], R: auto}, {id: b, C: [1, 0], R: auto}, {id: c, C: [1, 0], R: auto}, {id: d, C: [0, 1], R: auto}]}`

// twoRoomsAt reads a hall at 20 and an attic at 25. b is 0.5 high, and c sticks after a while.
func twoRoomsAt(k int, noise []float64) []float64 {
	y := []float64{20 + 0.1*noise[0], 20.5 + 0.1*noise[1], 20 + 0.1*noise[2], 25 + 0.1*noise[3]}
	if k > 250 {
		y[2] = 19
	}
	return y
}

func learnedRooms(t *testing.T) (*fed, []byte) {
	w, rng := gated(t, parsed(t, twoRooms), 0), seeded(1)
	for k := range 300 {
		w.step(twoRoomsAt(k, gaussian(rng, 4))...)
	}
	data, err := w.Snapshot(w.tick, []string{"hall", "attic"})
	if err != nil {
		t.Fatal(err)
	}
	return w, data
}

func TestARestoredWindowGoesOnAsItsSource(t *testing.T) {
	source, data := learnedRooms(t)
	w, rng := gated(t, source.net, 0), seeded(2)
	if err := w.Restore(data, 0, []string{"hall", "attic"}, false); err != nil {
		t.Fatal(err)
	}
	for range 40 {
		y := twoRoomsAt(300, gaussian(rng, 4))
		source.step(y...)
		w.step(y...)
		wantSame(t, "the estimate", col(w.Estimate()), col(source.Estimate()), 1e-9)
		wantSame(t, "the covariance", w.covariance(), source.covariance(), 1e-9)
		if h := w.Health(); h.Learning || len(h.Faulty) != 1 || h.Faulty[0].Sensor != 2 {
			t.Fatalf("tick %d: %+v", w.tick, h)
		}
	}
	noise := w.Noise().Sensors
	wantNear(t, "b's bias beyond a's", noise[1][0].B-noise[0][0].B, 0.5, 0.1)
	if lone := noise[3][0]; lone.Bias+lone.Gain+lone.Wander > 0 || math.Abs(lone.R/0.01-1) > 0.3 {
		t.Errorf("the attic's only thermometer has %+v", lone)
	}
}

func TestASnapshotIsMatchedByNameAndMayBeOverruled(t *testing.T) {
	_, data := learnedRooms(t)
	w := gated(t, parsed(t, `{model: {states: [shed, attic, hall], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: 1e-4, x0: 5}, links: path, estimator: {method: forward},
  sensors: [{id: e, C: [1, 0, 0], R: 0.01}, {id: new, C: [0, 0, 1], R: 0.01}]}`), 0)
	if err := w.Restore(data, -100, []string{"shed", "attic", "hall"}, true); err != nil {
		t.Fatal(err)
	}
	w.wantClose(t, 0, 5, 0)
	w.wantClose(t, 1, 25, 0.1)
	wantNear(t, "the attic's variance, 100 ticks on", w.Variance()[1], 0.01, 0.1)
	if w.step(5, 60); !w.Health().Unsettled {
		t.Error("one reading has settled it")
	}
	w.wantClose(t, 2, 60, 0.01)
	for _, bad := range []string{"", "{}", `{"version": 1, "states": ["a"], "x": [1]}`, string(data[:len(data)/2])} {
		wantRefusal(t, w.Restore([]byte(bad), 0, nil, true), estimator.ErrInvalid, "snapshot")
	}
}
