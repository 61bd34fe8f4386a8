package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Input takes the known input.
func (n *Node) Input(now time.Time, m *wire.Input) error {
	if inputs := n.timeline.Inputs(); !inputs.Fits(m.U) {
		return fmt.Errorf("%w: u must be %d finite values", ErrWrongSize, inputs.Size())
	}
	n.readClock(now)
	k, isNew, err := n.timeline.Input(now, m)
	if isNew {
		n.engine.Input(k)
	}
	n.proceed(now, false)
	return err
}

func (n *Node) inputsFit(g *peer.Gossip) bool {
	return !slices.ContainsFunc(g.Inputs, func(in peer.Input) bool { return !n.timeline.Inputs().Fits(in.U) })
}

// hearInputs takes the inputs that a neighbour passes on.
func (n *Node) hearInputs(g *peer.Gossip) {
	for _, in := range g.Inputs {
		if in.Tick <= g.Tick && n.timeline.Inputs().Add(in.Tick, in.U, false) {
			n.engine.Input(in.Tick)
		}
	}
}

// shareInputs passes the known inputs on to neighbours that lack one. They are network
// state: a controller may send one once, before some of the nodes were there.
func (n *Node) shareInputs(k int64) {
	inputs, after := n.timeline.Inputs(), k
	if inputs.Size() == 0 {
		return
	}
	for _, l := range n.view.Links() {
		if d := l.Latest(k); d != nil && d.Held.Lacks(inputs.Held(d.Tick)) {
			after = min(after, d.Held.Tick, d.Tick-timeline.RecentInputs)
		}
	}
	n.news.Inputs = nil
	for _, in := range inputs.Between(after, k) {
		n.news.Inputs = append(n.news.Inputs, peer.Input{Tick: in.Tick, U: slices.Clone(in.U)})
	}
}
