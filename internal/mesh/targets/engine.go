package targets

import (
	"hash/crc32"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Reason is why a network with targets forwards.
const Reason = "each target has a filter of its own"

// EngineConfig is what a node needs beyond its tracker's.
type EngineConfig struct {
	Catalog *catalog.Catalog
	Sensor  estimator.Sensor
	View    *membership.View
	Rounds  int
	Session uint32 // should differ from that of the node's last life
}

// Engine is a node's tracker, together with the part of the node's messages that concerns
// targets.
type Engine struct {
	*Tracker
	config EngineConfig
	own    *Source // nil for a relay
	name   uint32

	origins   []*origin // the node's own is the first
	changes   []change
	neighbors []*neighbor

	// version changes whenever the node adopts a neighbour's states. A neighbour that sees a new
	// one asks for the node's states, so better estimates spread through the network.
	version    uint32
	asked      bool  // a neighbour has asked for the targets' states
	answeredAt int64 // the last tick on which it sent them
	// Formations counts those that the node has entered.
	Formations uint64

	codec   peer.Codec
	in, out peer.TargetNews
	reading peer.TargetReading
	id      []byte
}

// neighbor is what a neighbour said in its latest message.
type neighbor struct {
	link           *membership.Link
	name           uint32
	tick, position int64
	held           []peer.HeldBatches
	version        uint32
	adopted        uint32 // the version whose states the node has compared with its own, or 0
}

func (n *neighbor) holds(sensor uint32) uint64 {
	for _, h := range n.held {
		if h.Sensor == sensor {
			return h.Ages
		}
	}
	return 0
}

func hashID(id string) uint32 { return crc32.ChecksumIEEE([]byte(id)) }

// NewEngine returns an engine, which does nothing until Restart.
func NewEngine(tracker Config, config EngineConfig) *Engine {
	e := &Engine{config: config, name: hashID(config.Sensor.ID), version: config.Session | 1}
	tracker.OnMean = e.noteChange
	e.Tracker = NewTracker(tracker)
	if config.Sensor.Rows() > 0 {
		self := catalog.Describe(config.Sensor)
		e.own = &Source{config.Sensor, e.number(self)}
		e.origins = []*origin{{key: self.Key(), number: e.own.Number}}
	}
	return e
}

// number returns a sensor's number in the tracker, and adds the sensor if it is new. It is −1
// for one that cannot be used.
func (e *Engine) number(description peer.Sensor) int {
	listed := slices.IndexFunc(e.Tracker.config.Network.Sensors, func(s estimator.Sensor) bool {
		return s.ID == description.ID && catalog.Describe(s).Equal(description)
	})
	if sensor, fits := e.config.Catalog.Sensor(description); listed < 0 && fits {
		return e.AddSensor(sensor)
	}
	return listed
}

// Own is the node's sensor, or nil for a relay.
func (e *Engine) Own() *Source { return e.own }

// Restart forgets every target. AsListed says that the node can start in the scenario's own formation.
func (e *Engine) Restart(closed int64, asListed bool) {
	e.Tracker.Restart(closed)
	for _, o := range e.origins {
		o.ages = 0
	}
	e.changes, e.neighbors, e.asked, e.answeredAt = nil, nil, false, closed-answerInterval
	if asListed {
		terms, _ := e.Terms(nil)
		e.config.View.Begin(1, terms)
	}
}

// Broken implements [membership.Proposer], with Suits and Terms. Here a formation only lists
// the members, so it never breaks.
func (e *Engine) Broken() error { return nil }

// Suits is true of every formation.
func (e *Engine) Suits(*membership.Formation) bool { return true }

// Terms are always to forward.
func (e *Engine) Terms(*membership.Plan) (terms peer.Terms, ready bool) {
	return peer.Terms{Reason: peer.Reason{Obstacle: peer.Requested, Text: Reason}, Seed: peer.Belief{Tick: e.present}}, true
}

// Begin opens the tick of the node's message, and fills that in.
func (e *Engine) Begin(d *peer.Delta) {
	if view := e.config.View; view.Next() != nil {
		view.Enter()
		e.Formations++
	}
	e.age(d.Tick)
	e.Advance(d.Tick)
	e.packOwn()
	e.fill(d)
}

// Exchange takes the messages of a round, and fills in the next one's if there is one.
func (e *Engine) Exchange(round int, next *peer.Delta) {
	for _, l := range e.config.View.Links() {
		if d := l.Message(e.present, round); d != nil {
			e.Late(l, d)
		}
	}
	if next != nil {
		e.fill(next)
	}
}

// Fits reports whether a neighbour's message can be read.
func (e *Engine) Fits(d *peer.Delta) bool { return e.codec.DecodeTargetNews(d.Targets, &e.in) == nil }

func (e *Engine) position(d *peer.Delta) int64 { return d.Tick*int64(e.config.Rounds) + int64(d.Round) }

// Late takes in a neighbour's message. It serves for those that are on time too.
func (e *Engine) Late(l *membership.Link, d *peer.Delta) {
	if d.Tick > e.present || !e.Fits(d) {
		return
	}
	news, n := &e.in, e.neighbor(l)
	if e.position(d) >= n.position {
		if d.Tick-n.tick > e.handoverDepth() {
			n.adopted = 0 // readings may have been lost for good meanwhile
		}
		n.tick, n.position, n.version, n.held = d.Tick, e.position(d), news.Edition, append(n.held[:0], news.Held...)
		e.asked = e.asked || slices.Contains(news.Wants, e.name)
	}
	if news.Answers && n.adopted != news.Edition {
		if n.adopted = news.Edition; e.Adopt(news.States) {
			e.version += 2 // it stays odd, and so is never 0
		}
	}
	for _, b := range news.Batches {
		e.takeBatch(d.Tick, b)
	}
	clear(news.States)
}

func (e *Engine) neighbor(l *membership.Link) *neighbor {
	for _, n := range e.neighbors {
		if n.link == l {
			return n
		}
	}
	n := &neighbor{link: l, name: hashID(l.ID())}
	e.neighbors = append(e.neighbors, n)
	return n
}

// answerInterval is the fewest ticks between two messages with the targets' states. It gives
// the neighbour time to confirm the first.
const answerInterval = roundTrip + 1

// handoverDepth is the age, in ticks, of the estimates that a neighbour is given. By that age
// all their readings have arrived, and the batches of the ticks since are still held.
func (e *Engine) handoverDepth() int64 { return e.held() / 2 }

func (e *Engine) fill(d *peer.Delta) {
	e.neighbors = slices.DeleteFunc(e.neighbors, func(n *neighbor) bool { return !n.link.Awaited() })
	news := &e.out
	e.relay(news, e.position(d))
	news.Edition, news.Wants = e.version, news.Wants[:0]
	for _, n := range e.neighbors {
		if n.adopted != n.version {
			news.Wants = append(news.Wants, n.name)
		}
	}
	if news.Answers = e.asked && e.present-e.answeredAt >= answerInterval; news.Answers {
		news.States, e.answeredAt = e.States(e.present-e.handoverDepth()), e.present
	}
	d.Targets = append(d.Targets[:0], e.codec.EncodeTargetNews(news)...)
	news.States, e.asked = nil, false
}

// LacksInput reports whether a neighbour has a known input that the node does not.
func (e *Engine) LacksInput() bool {
	inputs := e.Tracker.config.Inputs
	return inputs.Size() > 0 && slices.ContainsFunc(e.config.View.Links(), func(l *membership.Link) bool {
		d := l.Latest(e.present)
		return d != nil && inputs.Held(d.Tick).Lacks(d.Held)
	})
}
