// Package bench measures kalmesh, each time beside a baseline in the same run.
// It serves kalmesh bench and go test -bench alike.
package bench

import (
	"errors"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Ticker plays recorded traffic to one node: all that a sensor does in a tick
// but its system calls.
type Ticker struct {
	node      *mesh.Node
	neighbors []string
	readings  [][]byte   // by tick
	deltas    [][][]byte // by tick and neighbour
	at        int
	run       uint32

	codec   peer.Codec
	encoder wire.Encoder
	decoder wire.Decoder
	reading wire.Measurement
	delta   peer.Delta
	sent    peer.Delta
	// Status is that of the last estimate.
	Status wire.Status
}

// RecordedTicks is how many ticks a Ticker plays before it starts a new run.
const RecordedTicks = 4000

// NewTicker records a tracking network of this many nodes, a multiple of 5 or,
// from 100, of 25.
func NewTicker(nodes int) (*Ticker, error) {
	const index = 2 // on the grid's edge, so it has three neighbours
	width := 5
	if nodes >= 100 {
		width = 25
	}
	net := netgen.Grid(nodes/width, width)
	shared := mesh.NewShared(net, estimator.Options{}, false)
	design, err := shared.Design()
	if err != nil {
		return nil, err
	}
	model, err := plantsim.NewModel(net, nil)
	if err != nil {
		return nil, err
	}
	t := &Ticker{}
	t.node = mesh.New(mesh.Config{Shared: shared, Sensor: net.Sensors[index]}, t)
	t.neighbors = t.node.Neighbors()
	// The node's first message shows what its neighbours' must say of the formation.
	if err := t.node.Reading(time.Time{}, &wire.Measurement{K: 1, Y: []float64{0}}); err != nil {
		return nil, err
	}
	return t, t.record(design, model.NewPlant(1, 0), index)
}

func (t *Ticker) record(design *estimator.Design, plant *plantsim.Plant, index int) error {
	neighbors := design.Network().Neighbors()
	nodes, messages := make([]*estimator.Node, len(neighbors)), make([][]float64, len(neighbors))
	for i := range nodes {
		nodes[i] = design.NewNode(i, nil)
	}
	var heard [][]float64
	for k := int64(1); k <= RecordedTicks; k++ {
		if err := plant.Step(); err != nil {
			return err
		}
		for i, node := range nodes {
			messages[i] = node.Step(plant.Y[i:i+1], nil)
		}
		for i, node := range nodes {
			heard = heard[:0]
			for _, j := range neighbors[i] {
				heard = append(heard, messages[j])
			}
			node.Exchange(heard)
		}
		var deltas [][]byte
		for _, j := range neighbors[index] {
			d := t.sent
			d.Tick, d.Excess, d.Values, d.Missed = k, 0, messages[j], make([]uint64, len(neighbors[j]))
			deltas = append(deltas, slices.Clone(t.codec.EncodeDelta(&d)))
		}
		t.deltas = append(t.deltas, deltas)
		t.readings = append(t.readings, slices.Clone(t.encoder.Measurement(&wire.Measurement{K: k, Y: plant.Y[index : index+1]})))
	}
	return nil
}

// Tick decodes a reading and each neighbour's Δ, runs the node, and encodes its
// own Δ and its estimate.
func (t *Ticker) Tick() error {
	var now time.Time
	if t.at == 0 {
		t.run++
	}
	err := t.decoder.Measurement(t.readings[t.at], &t.reading)
	t.reading.Run = t.run
	err = errors.Join(err, t.node.Reading(now, &t.reading))
	for i, data := range t.deltas[t.at] {
		_, failure := t.codec.Decode(data, &t.delta)
		t.delta.Run = t.run
		if failure == nil {
			failure = t.node.Delta(now, t.neighbors[i], &t.delta, false)
		}
		if failure != nil {
			return failure
		}
	}
	t.at = (t.at + 1) % RecordedTicks
	return err
}

// Send is part of mesh.Host, as are Gossip, Publish and Compute.
func (t *Ticker) Send(d *peer.Delta) {
	t.sent = *d
	t.codec.EncodeDelta(d)
}

// Gossip does nothing: a steady network has none.
func (t *Ticker) Gossip(*peer.Gossip) {}

// Publish encodes the estimate.
func (t *Ticker) Publish(e *wire.Estimate) {
	t.Status = e.Status
	t.encoder.Estimate(e)
}

// Compute runs the job at once.
func (t *Ticker) Compute(job func()) { job() }
