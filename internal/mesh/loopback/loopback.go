// Package loopback connects nodes in memory, on one goroutine and with no clock. Messages
// arrive in the order in which they were sent, so the nodes must run in lock-step.
package loopback

import (
	"cmp"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Network is a set of nodes and the messages that they have yet to receive. On each tick,
// give the nodes their readings and call Flush.
type Network struct {
	Stations []*Station
	// Queue holds the messages that have been sent since the last Flush.
	Queue []Message
	// Lost, if set, says whether a Δ of some round, or gossip, is lost between two stations.
	Lost func(m *Message, to int) bool
	// Encode makes every message pass through the codec, as it does over NATS.
	Encode bool

	codec   peer.Codec
	decoded peer.Delta
}

// Station is one node, and the [mesh.Host] that it sends through.
type Station struct {
	ID        string
	Node      *mesh.Node
	Neighbors []int
	Estimate  *wire.Estimate // the last that the node published
	DeltaSize int            // the bytes in its last Δ, if the network encodes

	network *Network
	index   int
}

// Message is a Δ or gossip, from one station to all its neighbours.
type Message struct {
	From     int
	IsGossip bool
	Round    int // of a Δ

	delta  peer.Delta
	gossip *peer.Gossip
	data   []byte // in place of both, if the network encodes
}

// Add starts a node. Its neighbours are given by their places in Stations.
func (n *Network) Add(config mesh.Config, neighbors []int) {
	s := &Station{ID: config.Sensor.ID, Neighbors: neighbors, network: n, index: len(n.Stations)}
	s.Node = mesh.New(config, s)
	n.Stations = append(n.Stations, s)
}

// Flush delivers all messages, and those that they cause. It returns the first error.
func (n *Network) Flush() (err error) {
	for at := 0; at < len(n.Queue); at++ { //nolint:intrange // deliveries add to the queue
		m := &n.Queue[at]
		for _, to := range n.Stations[m.From].Neighbors {
			err = cmp.Or(err, n.Deliver(m, to))
		}
	}
	n.Queue = n.Queue[:0]
	return err
}

// Deliver gives a message to one station. A node in lock-step waits for every Δ, so it is
// told of one that is lost.
func (n *Network) Deliver(m *Message, to int) (err error) {
	delta, gossip, lost := &m.delta, m.gossip, n.Lost != nil && n.Lost(m, to)
	if n.Encode {
		delta = &n.decoded
		if gossip, err = n.codec.Decode(m.data, delta); err != nil {
			return err
		}
	}
	switch from, node := n.Stations[m.From].ID, n.Stations[to].Node; {
	case !m.IsGossip:
		return node.Delta(time.Time{}, from, delta, lost)
	case !lost:
		return node.Gossip(time.Time{}, from, gossip)
	}
	return nil
}

// post adds a message to the queue, in the memory of one that was delivered earlier.
func (s *Station) post(isGossip bool, round int) *Message {
	n := s.network
	n.Queue = slices.Grow(n.Queue, 1)[:len(n.Queue)+1]
	m := &n.Queue[len(n.Queue)-1]
	m.From, m.IsGossip, m.Round = s.index, isGossip, round
	return m
}

// Send implements [mesh.Host].
func (s *Station) Send(d *peer.Delta) {
	if m := s.post(false, d.Round); s.network.Encode {
		m.data = append(m.data[:0], s.network.codec.EncodeDelta(d)...)
		s.DeltaSize = len(m.data)
	} else {
		m.delta.CopyFrom(d)
	}
}

// Gossip implements [mesh.Host].
func (s *Station) Gossip(g *peer.Gossip) {
	if m := s.post(true, 0); s.network.Encode {
		m.data = append(m.data[:0], s.network.codec.EncodeGossip(g)...)
	} else {
		m.gossip = new(*g)
	}
}

// Publish implements [mesh.Host].
func (s *Station) Publish(e *wire.Estimate) { s.Estimate = e }

// Compute implements [mesh.Host].
func (s *Station) Compute(job func()) { job() }
