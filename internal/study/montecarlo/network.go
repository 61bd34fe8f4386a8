// Package montecarlo runs the real node code without a network, for Monte Carlo studies.
package montecarlo

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/loopback"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Network is all of a scenario's nodes in lock-step, on links that may fail. It gives the
// estimates that a run over NATS gives.
type Network struct {
	loopback.Network
	// Estimates holds each node's for the last tick.
	Estimates []*wire.Estimate
	// Loss is the probability that a message is dropped, drawn from Seed.
	Loss float64
	Seed uint64
	// Down, if set, says whether the link from one node to another fails on this tick.
	Down func(from, to int) bool

	sensors []estimator.Sensor
	names   []uint64 // the hashes of their ids, on which the losses depend
	tick    int64
}

// NewNetwork starts the nodes of net, for which shared must have been made.
func NewNetwork(shared *mesh.Shared, net estimator.Network, gate float64) *Network {
	n := &Network{Estimates: make([]*wire.Estimate, len(net.Sensors)), sensors: net.Sensors}
	n.Lost = n.lost
	for i, neighbors := range net.Neighbors() {
		n.Add(mesh.Config{Shared: shared, Sensor: net.Sensors[i], Gate: gate}, neighbors)
		n.names = append(n.names, plantsim.Name(net.Sensors[i].ID))
	}
	return n
}

// Step runs one tick on all sensors' readings y and the known input u. The nodes
// can refuse neither those nor each other's messages, so no error is looked at.
func (n *Network) Step(y, u []float64) {
	var now time.Time
	n.tick++
	for i, s := range n.Stations {
		if len(u) > 0 {
			_ = s.Node.Input(now, &wire.Input{K: n.tick, U: u})
		}
		rows := n.sensors[i].Rows()
		_ = s.Node.Reading(now, &wire.Measurement{K: n.tick, Y: y[:rows]})
		y = y[rows:]
	}
	_ = n.Flush()
	for i, s := range n.Stations {
		n.Estimates[i] = s.Estimate
	}
}

func (n *Network) lost(m *loopback.Message, to int) bool {
	round := m.Round
	if m.IsGossip {
		round = plantsim.GossipRound
	}
	return n.Down != nil && n.Down(m.From, to) || plantsim.Lost(n.Loss, n.Seed, n.names[m.From], n.names[to], n.tick, round)
}
