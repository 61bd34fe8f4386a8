package forward

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Window is an [estimator.Window] that counts the network's ticks, and follows the
// known inputs.
type Window struct {
	*estimator.Window
	Base    int64 // the tick of its seed, which is the inner window's tick 0
	present int64
	inputs  *timeline.Inputs

	sensors      []estimator.Sensor // by number
	varyingNoise bool               // some is learned, or has a slow part
	learning     bool               // as Health last found
	doubtful     bool               // it began with a snapshot that may be wrong
}

// NewWindow takes a network that has been checked. A seed with no X is the prior.
func NewWindow(net estimator.Network, opt estimator.WindowOptions, inputs *timeline.Inputs, seed peer.Belief) Window {
	inner, err := estimator.NewWindow(net, opt)
	if err != nil {
		panic("the network was not checked: " + err.Error())
	}
	w := Window{Window: inner, Base: seed.Tick, present: seed.Tick, inputs: inputs, sensors: net.Sensors, learning: net.Learns()}
	w.varyingNoise = w.learning || slices.ContainsFunc(net.Sensors, estimator.Sensor.HasSlowError)
	if len(seed.X) > 0 {
		inner.Seed(estimator.Belief{X: seed.X, Covariance: seed.Covariance})
	}
	w.FollowInput(seed.Tick)
	return w
}

// MoveTo makes tick k the present.
func (w *Window) MoveTo(k int64) {
	for _, in := range w.inputs.Between(w.present, k) {
		w.Advance(in.Tick - w.Base)
		w.Input(in.Tick-w.Base, in.U)
	}
	w.Advance(k - w.Base)
	w.present = k
}

// FollowInput takes in a change in the known input of a tick.
func (w *Window) FollowInput(k int64) {
	k = max(k, w.tail())
	if in := w.inputs.At(k); k <= w.present && in.Tick != peer.NoInput {
		w.Input(k-w.Base, in.U)
	}
}

// At writes the estimate of a tick, or of the nearest that the window has.
func (w *Window) At(k int64, into *estimator.Belief) {
	w.Belief(k-w.Base, into)
	into.Tick += w.Base
}

func (w *Window) tail() int64 { return w.Base + w.Tail() }

// Predict carries an estimate to a later tick with no readings.
func Predict(model estimator.Model, inputs *timeline.Inputs, b peer.Belief, to int64) *estimator.Belief {
	var predicted estimator.Belief
	w := NewWindow(estimator.Network{Model: model}, estimator.WindowOptions{}, inputs, b)
	w.MoveTo(to)
	w.At(to, &predicted)
	return &predicted
}

// filter is a Window that learns of sensors as their readings come.
type filter struct {
	Window
	fromPrior bool
	listed    []estimator.Sensor // the scenario's, or none
	numbers   map[*source]int    // of the others
}

func newFilter(config *Config, seed peer.Belief) *filter {
	net, opt := config.Network, estimator.WindowOptions{Length: int(config.Window), Gate: config.Gate, NoAudit: config.NoAudit}
	return &filter{NewWindow(net, opt, config.Inputs, seed), len(seed.X) == 0, net.Sensors, map[*source]int{}}
}

// number is a sensor's in the window, or −1 if the window refuses it.
func (f *filter) number(s *source) int {
	if s.place >= 0 && len(f.listed) > 0 {
		return int(s.place)
	}
	number, known := f.numbers[s]
	if known {
		return number
	}
	number, err := f.AddSensor(*s.sensor)
	if err != nil {
		number = -1
	}
	f.numbers[s] = number
	return number
}

func (f *filter) remove(s *source) {
	if number, known := f.numbers[s]; known && number >= 0 {
		f.RemoveSensor(number)
	}
	delete(f.numbers, s)
}

func (f *filter) read(s *source, k int64, r *peer.Reading) {
	if number := f.number(s); number >= 0 {
		f.ReadWithNoise(number, k-f.Base, r.Y, r.Variance, int(r.Count))
	}
}

func (f *filter) intersect(others []estimator.Belief) {
	for i := range others {
		others[i].Tick -= f.Base
	}
	f.Intersect(others)
}
