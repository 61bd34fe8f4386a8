// Package forward runs a time-varying Kalman filter in one node, on whatever
// readings reach it. It needs no design and no agreement, so it serves wherever
// consensus does not.
//
// The filter's state at the window's tail rests on readings up to that tick and no
// later ones. So any node's estimate of a tick is a sound tail for any other, and no
// reading counts twice.
package forward

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Config is what stays the same from one start to the next.
type Config struct {
	Catalog *catalog.Catalog
	// Network has the sensors that a window starts with: all of the catalog's, or none.
	// Windows that number them alike agree to the last bit.
	Network  estimator.Network
	Self     peer.Sensor
	Window   int64 // in ticks
	Rounds   int
	Gate     float64
	NoAudit  bool
	View     *membership.View
	Readings *timeline.Readings // the node's own
	Inputs   *timeline.Inputs
	// Withholds, if set, reports whether the node keeps its reading of a tick to itself.
	Withholds func(k int64) bool
}

// Mode is what the engine tells the neighbours.
type Mode int

// The modes.
const (
	// Quiet is nothing: they run a consensus, which this node is about to rejoin.
	Quiet Mode = iota
	// Relay is every reading that one of them lacks.
	Relay
	// Intersect is the node's own reading and its last estimate, which they fuse by
	// covariance intersection. That is conservative, but never grows with the network.
	Intersect
)

// Engine is a node's filter from one start on.
type Engine struct {
	config  Config
	session uint32
	mode    Mode
	present int64
	digest  uint32 // of the records whose sensors the filter knows

	store  store
	own    *source // nil for a relay
	filter *filter
	relay  relay
	doubt  doubt
	recall *recall // nil unless a checkpoint stands in for some states

	uncertainty uint16 // at the handover tick, as last worked out
	belief      estimator.Belief
	others      []estimator.Belief
	reading     peer.Reading
}

// Start begins from a seed, and takes in the node's own readings from there to the
// closed tick. A seed with no X is the prior. The session must not be 0.
func Start(config Config, session uint32, seed peer.Belief, closed int64) *Engine {
	e := &Engine{config: config, session: session, present: closed, store: store{config: &config}}
	e.relay = relay{config: &e.config, store: &e.store, name: hashID(config.Self.ID)}
	if len(config.Self.C) > 0 {
		e.own = e.store.add(config.Self)
	}
	e.filter = newFilter(&e.config, seed)
	e.filter.MoveTo(closed)
	for k := max(seed.Tick, closed-config.Window) + 1; k <= closed; k++ {
		e.Own(k)
	}
	e.assess()
	return e
}

// Own takes the node's reading of a tick, whenever that has changed.
func (e *Engine) Own(k int64) {
	if slot, y := e.config.Readings.Recall(k); slot != nil && e.shares(k) {
		e.take(e.own, k, &peer.Reading{Count: slot.Count, Revision: slot.Revision, Y: y, Variance: e.config.Readings.Variance(k)})
	}
}

func (e *Engine) shares(k int64) bool {
	return e.own != nil && (e.config.Withholds == nil || !e.config.Withholds(k))
}

// Input follows a change in the known input of a tick.
func (e *Engine) Input(k int64) { e.filter.FollowInput(k) }

// take reports whether the node now holds this reading. It does not if that is outside the
// window, or a later revision is held.
func (e *Engine) take(s *source, k int64, r *peer.Reading) bool {
	if k > e.present || k <= max(e.present-e.config.Window, never) || len(r.Y) != int(s.rows) {
		return false
	}
	had := s.revision(k)
	if had < int(r.Revision) {
		s.put(k, e.present, r)
		e.filter.read(s, k, r)
		if had < 0 || !e.relay.startOver(s, k) {
			e.relay.queue(s, k, 0)
		}
	}
	return had <= int(r.Revision)
}

// Begin opens the tick of the node's message, and fills that in.
func (e *Engine) Begin(d *peer.Delta, mode Mode) {
	if d.Forward.Doubt = e.doubt.tick(); mode == Intersect {
		e.filter.MoveTo(d.Tick - 1)
		e.filter.At(d.Tick-1, &e.belief)
		d.Forward.X, d.Forward.Covariance = append(d.Forward.X, e.belief.X...), append(d.Forward.Covariance, e.belief.Covariance...)
	}
	if digest := e.config.View.Digest(); mode == Relay && (e.mode != Relay || digest != e.digest) {
		e.digest = digest
		e.expectAll()
	}
	e.filter.MoveTo(d.Tick)
	e.present, e.mode = d.Tick, mode
	e.Own(d.Tick)
	if d.Tick%assessInterval == 0 {
		e.assess()
	}
	if d.Tick%e.config.Window == 0 {
		e.store.expire(e.present, e.filter.remove)
	}
	if mode == Intersect && e.shares(d.Tick) {
		AppendOwn(d, e.own.key, e.config.Readings)
	}
	e.Fill(d)
}

// expectAll tells the filter of every sensor, so that it knows which states it is
// missing while one is silent.
func (e *Engine) expectAll() {
	for _, description := range e.config.View.Sensors() {
		if s := e.store.of(description); s != nil {
			e.filter.number(s)
		}
	}
}

// AppendOwn puts a node's reading of the message's tick in it, for its neighbours alone.
func AppendOwn(d *peer.Delta, key uint32, own *timeline.Readings) {
	if slot, y := own.Recall(d.Tick); slot != nil {
		d.Forward.Readings = d.Forward.Readings.Append(peer.Reading{Sensor: key, Count: slot.Count, Revision: slot.Revision, Y: y, Variance: own.Variance(d.Tick)})
	}
}

// Fill writes the engine's part of a round's message.
func (e *Engine) Fill(d *peer.Delta) {
	f := &d.Forward
	f.Session, f.Listing, f.Depth, f.Uncertainty = e.session, e.config.Catalog.Listing(), int(e.present-e.handoverTick()), e.uncertainty
	if e.mode == Intersect {
		if f.Uncertainty = 0; e.recall != nil {
			f.Uncertainty = recalls
		}
	}
	if e.mode == Relay {
		e.relay.fill(d)
	} else {
		e.relay.drop()
	}
}

// Exchange takes one round's messages.
func (e *Engine) Exchange(round int) {
	e.others = e.others[:0]
	for _, l := range e.config.View.Links() {
		d := l.Message(e.present, round)
		if d == nil {
			continue
		}
		e.Take(l, d)
		if f := &d.Forward; e.mode == Intersect && len(f.X) > 0 && e.doubt.accepts(f) {
			e.others = append(e.others, estimator.Belief{Tick: e.present - 1, X: f.X, Covariance: f.Covariance})
		}
	}
	e.filter.intersect(e.others)
}

// Take takes one message, however late.
func (e *Engine) Take(l *membership.Link, d *peer.Delta) {
	var n *neighbor
	if e.mode == Relay {
		n = e.relay.hear(l, d)
	}
	complete, sameListing := true, d.Forward.Listing == e.config.Catalog.Listing()
	for list := d.Forward.Readings; len(list) > 0; {
		list = list.Next(&e.reading)
		var s *source
		if !e.reading.Listed {
			s = e.store.find(e.reading.Sensor)
		} else if sameListing {
			s = e.store.listed(e.reading.Sensor)
		}
		if s == nil {
			complete = false // its record is still on the way, or the sender has yet to hear this node
		} else if k := d.Tick - int64(e.reading.Age); e.take(s, k, &e.reading) && n != nil {
			if p := e.relay.find(s, k); p != nil {
				p.known |= n.bit
			}
		}
	}
	if complete && n != nil {
		n.took(e.relay.position(d), len(d.Forward.Readings) > 0)
	}
}

// Finish writes the estimate of the present, and each state's variance.
func (e *Engine) Finish(into *estimator.Belief, variance []float64) {
	e.filter.At(e.present, into)
	if e.recall != nil && !e.recall.fillIn(&e.config.Network.Model, into) {
		e.recall = nil
	}
	Diagonal(into, variance)
}

// Diagonal writes each state's variance.
func Diagonal(b *estimator.Belief, variance []float64) {
	for i := range variance {
		variance[i] = b.Covariance[i*(len(variance)+1)]
	}
}

// Past returns the estimate of an earlier tick, with all that has come since. It is
// valid until the next call.
func (e *Engine) Past(ticks int64) *estimator.Belief {
	e.filter.At(e.present-ticks, &e.belief)
	return &e.belief
}

// Health is that of the present estimate.
func (e *Engine) Health() estimator.Health {
	health := e.filter.Health()
	health.Unsettled = health.Unsettled || e.recall != nil
	return health
}

// SensorID is that of a sensor in a Health.
func (e *Engine) SensorID(number int) string {
	if number < len(e.filter.listed) {
		return e.filter.listed[number].ID
	}
	for s, n := range e.filter.numbers {
		if n == number {
			return s.sensor.ID
		}
	}
	return ""
}

// Rejections changes whenever the gate has judged one of the node's own readings anew.
func (e *Engine) Rejections() uint64 {
	if e.own == nil {
		return 0
	}
	return e.filter.Rejections(e.filter.number(e.own))
}

// Rejected reports whether the gate rejects the node's own reading of a tick.
func (e *Engine) Rejected(k int64) bool {
	return e.own != nil && e.filter.Rejected(e.filter.number(e.own), k-e.filter.Base)
}

// Uncertainty is the mean log₂ of the variances. Differences in it do not depend
// on the states' units.
func Uncertainty(b *estimator.Belief) float64 {
	const floor = 1e-300 // for a state that is known exactly
	sum := 0.0
	for i := range b.X {
		sum += math.Log2(min(max(b.Covariance[i*(len(b.X)+1)], floor), math.MaxFloat64))
	}
	return sum / float64(len(b.X))
}
