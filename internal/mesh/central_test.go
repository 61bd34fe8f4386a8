package mesh_test

import (
	"math"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func wantNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) < 1e-9) {
		t.Errorf("%s is %v, not %v", what, got, want)
	}
}

func startCentral(text string) *mesh.Central {
	c := mesh.NewCentral(mesh.SharedFor(parse(text), false), period, 0)
	c.Restart(0, 0)
	return c
}

func TestTheObserverNamesWhatIsUnseen(t *testing.T) {
	c, state := startCentral("model: {A: [[1, 0], [0, 1]], Q: 1, states: [hall, cellar]}\nsensors: [{id: a, C: [1, 0], R: 1}, {id: b, C: [0, 1], R: 1}]"), wire.State{}
	for k := range int64(50) {
		c.Advance(k + 1)
		c.Read(0, k+1, []float64{math.Sin(float64(k))}, timeline.ByCount)
		c.Estimate()
		c.Describe(&state)
	}
	if state.Status != wire.Degraded || state.Cause != "unseen" || !slices.Equal(state.Unseen, []string{"cellar"}) {
		t.Errorf("got %+v", state)
	}
}

// The prediction has the variance 2, so a reading of 1 with the variance 6 gives 1/4.
func TestTheObserverKeepsAChangedSensorThroughARestart(t *testing.T) {
	c, changed := startCentral(""), parse("").Network.Sensors[0]
	changed.R = linalg.Scale(6, changed.R)
	c.SetSensor(0, changed)
	c.Restart(0, 0)
	c.Advance(1)
	c.Read(0, 1, []float64{1}, timeline.ByCount)
	wantNear(t, "the estimate", c.Estimate().X[0], 0.25)
}

// The same figures. The reading reaches c after two hops, and so a tick later.
func TestAReadingsOwnNoiseReachesEveryWindow(t *testing.T) {
	const text = "sensors: [{id: a, C: 1, R: 1, reported: {var: v}}, {id: b}, {id: c}]"
	r, c := newRig(text), startCentral(text)
	r.startAll()
	r.stations[0].send(wire.Measurement{K: 1, Y: []float64{1}, Var: []float64{6}, Run: r.run})
	r.pass()
	r.stations[0].send(wire.Measurement{K: 2, Run: r.run})
	r.pass()
	for _, s := range r.stations {
		wantNear(t, "the estimate of "+s.sensor.ID, s.last.X[0], 0.25)
	}
	c.Advance(1)
	c.ReadWithNoise(0, 1, []float64{1}, []float64{6}, timeline.ByCount)
	wantNear(t, "the observer's estimate", c.Estimate().X[0], 0.25)
}

func TestAnAngleIsPublishedWithinOneTurn(t *testing.T) {
	const text = "model: {states: [yaw], A: 1, Q: 1e-12, x0: 7, P0: 1e-12, angles: [yaw]}\nsensors: [{id: a, C: 1, R: 1, angle: true}]"
	r, c := newRig(text), startCentral(text)
	r.startAll()
	r.stations[0].send(wire.Measurement{K: 1, Y: []float64{7 - 2*math.Pi}, Run: r.run})
	r.pass()
	wantNear(t, "the node's", r.stations[0].last.X[0], 7-2*math.Pi)
	c.Advance(1)
	wantNear(t, "the observer's", c.Estimate().X[0], 7-2*math.Pi)
}
