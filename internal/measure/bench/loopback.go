package bench

import (
	"cmp"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Loopback is a whole network in lock-step on one goroutine, with no broker. Every
// message is encoded, and decoded by each node that gets it.
type Loopback struct {
	scenario *scenario.Scenario
	plant    *plantsim.Plant
	stations []*station
	tick     int64
	spoil    func(tick int64, y []float64) // if set, changes the readings

	letters []letter
	bytes   []byte // of all letters

	codec   peer.Codec
	encoder wire.Encoder
	decoder wire.Decoder
	reading wire.Measurement
	delta   peer.Delta
}

type letter struct {
	from       *station
	start, end int
}

// station is a node and its mesh.Host.
type station struct {
	*Loopback
	id        string
	node      *mesh.Node
	neighbors []int
	status    wire.Status
	method    string
	faulty    int          // how many sensors it names
	sizes     messageSizes // the last ones
}

// messageSizes are the bytes in a node's messages of one tick.
type messageSizes struct{ reading, delta, estimate int }

// benchRun is as long on the wire as a plant's random one.
const benchRun = 1<<31 | 1

// NewLoopback runs until the nodes have settled.
func NewLoopback(sc *scenario.Scenario) (*Loopback, error) {
	model, err := plantsim.NewModel(sc.Network, nil)
	if err != nil {
		return nil, err
	}
	lib := mesh.LibraryFor(sc, true)
	if err := lib.Choice().Err; err != nil {
		return nil, err
	}
	l := &Loopback{scenario: sc, plant: model.NewPlant(1, 0)}
	for i, neighbors := range sc.Network.Neighbors() {
		s := &station{Loopback: l, id: sc.Network.Sensors[i].ID, neighbors: neighbors}
		s.node = mesh.New(mesh.Config{Library: lib, Sensor: sc.Network.Sensors[i], States: sc.States, Incarnation: 1 << 32}, s)
		l.stations = append(l.stations, s)
	}
	// Every buffer has its size once the window has gone round.
	for range lib.Window(0) + warmUp {
		if err := l.Tick(); err != nil {
			return nil, err
		}
	}
	return l, nil
}

// Tick takes every node through one tick.
func (l *Loopback) Tick() error {
	var now time.Time
	err := l.plant.Step()
	l.tick++
	y := l.plant.Y
	if l.spoil != nil {
		l.spoil(l.tick, y)
	}
	for i, s := range l.stations {
		rows := l.scenario.Network.Sensors[i].Rows()
		data := l.encoder.Measurement(&wire.Measurement{K: l.tick, Run: benchRun, Y: y[:rows]})
		y, s.sizes.reading = y[rows:], len(data)
		err = cmp.Or(err, l.decoder.Measurement(data, &l.reading), s.node.Reading(now, &l.reading))
	}
	for at := 0; at < len(l.letters); at++ { //nolint:intrange // a delivery may post more
		sent := l.letters[at]
		for _, to := range sent.from.neighbors {
			err = cmp.Or(err, l.deliver(sent, l.stations[to].node))
		}
	}
	l.letters, l.bytes = l.letters[:0], l.bytes[:0]
	return err
}

func (l *Loopback) deliver(sent letter, to *mesh.Node) error {
	gossip, err := l.codec.Decode(l.bytes[sent.start:sent.end], &l.delta)
	switch {
	case err != nil:
		return err
	case gossip != nil:
		return to.Gossip(time.Time{}, sent.from.id, gossip)
	}
	return to.Delta(time.Time{}, sent.from.id, &l.delta, false)
}

// Steady reports whether every node is ok, by the given method.
func (l *Loopback) Steady(method string) bool {
	for _, s := range l.stations {
		if s.status != wire.OK || s.method != method {
			return false
		}
	}
	return true
}

func (s *station) post(data []byte) {
	s.letters = append(s.letters, letter{s, len(s.bytes), len(s.bytes) + len(data)})
	s.bytes = append(s.bytes, data...)
}

func (s *station) Send(d *peer.Delta) {
	data := s.codec.EncodeDelta(d)
	s.sizes.delta = len(data)
	s.post(data)
}

func (s *station) Gossip(g *peer.Gossip) { s.post(s.codec.EncodeGossip(g)) }

func (s *station) Publish(e *wire.Estimate) {
	s.status, s.method, s.faulty, s.sizes.estimate = e.Status, e.Method, len(e.Faulty), len(s.encoder.Estimate(e))
}

func (s *station) Compute(job func()) { job() }
