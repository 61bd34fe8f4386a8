package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Input takes the known input, or some parts of it.
func (n *Node) Input(now time.Time, m *wire.Input) error {
	if inputs := n.timeline.Inputs(); !inputs.Fits(m.U) {
		return fmt.Errorf("%w: u must be %d finite values, or null for those that others send", ErrWrongSize, inputs.Size())
	}
	n.readClock(now)
	_, isNew, err := n.timeline.Input(now, m)
	if isNew {
		n.followInputs()
	}
	n.proceed(now, false)
	return err
}

func (n *Node) followInputs() {
	for _, k := range n.timeline.Inputs().Changed() {
		n.engine.Input(k)
	}
}

func (n *Node) inputsFit(g *peer.Gossip) bool {
	return !slices.ContainsFunc(g.Inputs, func(in peer.Input) bool { return !n.timeline.Inputs().FitsShared(in) })
}

// hearInputs takes the inputs that a neighbour passes on.
func (n *Node) hearInputs(g *peer.Gossip) {
	for _, in := range g.Inputs {
		if in.Tick <= g.Tick {
			n.timeline.Inputs().Merge(in)
			n.followInputs()
		}
	}
}

// shareInputs passes the known inputs on to neighbours that lack one. They are network
// state: a controller may send one once, before some of the nodes were there.
func (n *Node) shareInputs(k int64) {
	inputs, after, wanted := n.timeline.Inputs(), k, false
	if inputs.Size() == 0 {
		return
	}
	for _, l := range n.view.Links() {
		if d := l.Latest(k); d != nil {
			if from, lacks := inputs.Wanted(d.Held, d.Tick); lacks {
				after, wanted = min(after, from), true
			}
		}
	}
	// Whoever takes a hint predicts on from its tick, and needs every input since.
	if hint := n.news.Hint; hint != nil {
		after, wanted = min(after, hint.Tick), true
	}
	if n.news.Inputs = nil; wanted {
		n.news.Inputs = inputs.Share(after, k)
	}
}
