package targets_test

import (
	"fmt"
	"log/slog"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// network is a scenario's nodes in lock-step or on a simulated wall clock, with or without targets. Their messages go
// through the codec, and a lost one arrives as word of its loss.
type network struct {
	tb      testing.TB
	sc      *scenario.Scenario
	shared  *mesh.Shared
	log     natstest.Log
	nodes   []*node
	k       int64
	now     time.Time // moves only on the wall clock
	lives   uint64
	mail    []letter
	codec   peer.Codec
	delta   peer.Delta
	reading wire.Measurement
	bytes   int // in all messages so far

	lost      func(from, to string, tick int64, round int) bool
	onPublish func(node int, e *wire.Estimate)
}

type node struct {
	*mesh.Node // nil while it is down
	net        *network
	index      int
	id         string
	neighbors  []int
}

type letter struct {
	from *node
	data []byte
}

func (n *node) Send(d *peer.Delta)       { n.post(n.net.codec.EncodeDelta(d)) }
func (n *node) Gossip(g *peer.Gossip)    { n.post(n.net.codec.EncodeGossip(g)) }
func (n *node) Publish(e *wire.Estimate) { n.net.onPublish(n.index, e) }
func (*node) Compute(job func())         { job() }

func (n *node) post(data []byte) {
	n.net.mail, n.net.bytes = append(n.net.mail, letter{n, slices.Clone(data)}), n.net.bytes+len(data)
}

func parse(tb testing.TB, text string) *scenario.Scenario {
	tb.Helper()
	sc, err := scenario.Parse([]byte(text), "test.yaml")
	natstest.Must(tb, err)
	sc.Period = 0
	return sc
}

func load(tb testing.TB, name string) *scenario.Scenario {
	tb.Helper()
	sc, err := scenario.Load(name)
	natstest.Must(tb, err)
	sc.Period = 0
	return sc
}

func withoutTargets(sc *scenario.Scenario) *scenario.Scenario {
	alone := *sc
	alone.Targets = nil
	return &alone
}

func newNetwork(tb testing.TB, sc *scenario.Scenario) *network {
	net := &network{
		tb: tb, sc: sc, now: time.Unix(1e9, 0), shared: mesh.SharedFor(sc, true),
		lost: func(string, string, int64, int) bool { return false }, onPublish: func(int, *wire.Estimate) {},
	}
	for i, s := range sc.Network.Sensors {
		net.nodes = append(net.nodes, &node{net: net, index: i, id: s.ID})
		net.start(i)
	}
	for _, l := range sc.Network.Links {
		from, to := net.nodes[l.From], net.nodes[l.To]
		from.neighbors, to.neighbors = append(from.neighbors, l.To), append(to.neighbors, l.From)
	}
	return net
}

func (net *network) start(i int) {
	net.lives++
	sc, log := net.sc, slog.New(slog.NewTextHandler(&net.log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	net.nodes[i].Node = mesh.New(mesh.Config{
		Shared: net.shared, Sensor: sc.Network.Sensors[i], States: sc.States, Gate: sc.Gate,
		Period: sc.Period, Clock: sc.Clock, Incarnation: net.lives << 33, Log: log,
	}, net.nodes[i])
}

func (net *network) kill(i int) { net.nodes[i].Node = nil }

// read gives a node a reading of the next tick, or of one so many before it.
func (net *network) read(i int, target string, late int64, y ...float64) {
	net.tb.Helper()
	if n := net.nodes[i]; n.Node != nil {
		net.reading = wire.Measurement{K: net.k + 1 - late, Run: 1, Target: target, Y: append(net.reading.Y[:0], y...)}
		natstest.Must(net.tb, n.Reading(net.now, &net.reading))
	}
}

// tick ends the readings of the next tick, and runs it.
func (net *network) tick() {
	net.tb.Helper()
	net.now = net.now.Add(net.sc.Period)
	for i, n := range net.nodes {
		if net.sc.Period > 0 {
			n.Advance(net.now)
		} else if net.read(i, "", 0); n.Node == nil {
			n.Send(&peer.Delta{Header: peer.Header{Model: mesh.Identify(net.sc).Fingerprint(), Run: 1, Tick: net.k + 1}})
		}
	}
	net.k++
	for ; len(net.mail) > 0; net.mail = net.mail[1:] {
		for _, to := range net.mail[0].from.neighbors {
			natstest.Must(net.tb, net.deliver(net.mail[0], net.nodes[to]))
		}
	}
	net.mail = nil
}

func (net *network) deliver(l letter, to *node) error {
	gossip, err := net.codec.Decode(l.data, &net.delta)
	switch from := l.from.id; {
	case err != nil || to.Node == nil:
		return err
	case gossip == nil:
		return to.Delta(net.now, from, &net.delta, l.from.Node == nil || net.lost(from, to.id, net.delta.Tick, net.delta.Round))
	case net.lost(from, to.id, gossip.Tick, plantsim.GossipRound):
		return nil
	default:
		return to.Node.Gossip(net.now, from, gossip)
	}
}

// tag is one target's life. Its first reading is on the tick after born.
type tag struct {
	id       string
	born     int64
	y, truth [][]float64 // by tick
}

func simulate(tb testing.TB, sc *scenario.Scenario, seed uint64, number int, born, ticks int64) *tag {
	tb.Helper()
	model, err := plantsim.NewModel(sc.Network, nil)
	natstest.Must(tb, err)
	t, plant := &tag{id: fmt.Sprint("tag", number), born: born}, model.NewPlant(seed, uint64(number))
	for range ticks {
		natstest.Must(tb, plant.Step())
		t.y, t.truth = append(t.y, slices.Clone(plant.Y)), append(t.truth, slices.Clone(plant.X))
	}
	return t
}

// at is the place of tick k in the tag's lists.
func (t *tag) at(k int64) (i int64, isThere bool) {
	i = k - t.born - 1
	return i, i >= 0 && i < int64(len(t.y))
}

// play runs a tick with the readings of the tags that are there. Each sensor has one row.
func (net *network) play(tags ...*tag) {
	net.tb.Helper()
	for _, t := range tags {
		if at, isThere := t.at(net.k + 1); isThere {
			for i, y := range t.y[at] {
				if !math.IsNaN(y) {
					net.read(i, t.id, 0, y)
				}
			}
		}
	}
	net.tick()
}

// score sums the squared errors of a position, and the variances that were published with them.
type score struct{ squares, variances, normalized, count float64 }

func (s *score) add(e *wire.Estimate, truth []float64) {
	for _, i := range []int{0, 2} {
		square := (e.X[i] - truth[i]) * (e.X[i] - truth[i])
		s.squares, s.variances, s.normalized, s.count = s.squares+square, s.variances+e.Var[i], s.normalized+square/e.Var[i], s.count+1
	}
}

func (s *score) rms() float64 { return math.Sqrt(2 * s.squares / s.count) }
