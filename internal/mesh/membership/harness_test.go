package membership

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// node is one View, with the test in the parts of its neighbours and of its engine.
type node struct {
	*View
	broken error
	// alter changes the neighbours' messages, which otherwise agree with the node's.
	alter func(*peer.Delta)
	// records and offers are what it has flooded on the last tick.
	records []peer.Record
	offers  *peer.Formation
}

func (n *node) Broken() error                { return n.broken }
func (*node) Suits(*Formation) bool          { return true }
func (*node) Terms(*Plan) (peer.Terms, bool) { return peer.Terms{}, true }

// row is the plan of nodes with one letter each, linked in this order.
func row(ids string) peer.Plan {
	var p peer.Plan
	for i, id := range strings.Split(ids, "") {
		if p.Members = append(p.Members, peer.Sensor{ID: id}); i > 0 {
			p.Links = append(p.Links, peer.Link{From: i - 1, To: i, Weight: 1})
		}
	}
	return p
}

const incarnation = 100

func waiting(self, ids string) *node {
	return &node{View: New(Config{
		Roster: NewRoster(row(ids)), Self: peer.Sensor{ID: self}, Incarnation: incarnation, Rounds: 1, Log: slog.New(slog.DiscardHandler),
	})}
}

// started is a node in the scenario's formation, before tick 1.
func started(self, ids string) *node {
	n := waiting(self, ids)
	n.Restart(0)
	n.Begin(1, peer.Terms{Loop: []float64{1}})
	n.Enter()
	return n
}

func (n *node) message(k int64) *peer.Delta {
	d := &peer.Delta{Header: peer.Header{Tick: k}, Digest: n.Digest()}
	if n.current != nil {
		d.Formation = n.current.ID
	}
	return d
}

// play runs ticks on which the neighbours with these letters are heard.
func (n *node) play(ticks int, heard string) {
	for range ticks {
		if n.next != nil {
			n.Enter()
		}
		k := n.tick + 1
		for _, id := range strings.Split(heard, "") {
			d := n.message(k)
			if n.alter != nil {
				n.alter(d)
			}
			n.Meet(n.Link(id), true)
			if n.Deliver(n.Link(id), d, false); d.Tick <= n.tick {
				n.Link(id).Late(d)
			}
		}
		n.Watch(n.message(k))
		n.Close(k)
		n.Maintain(n)
		n.records, n.offers = n.News()
	}
}

// until plays up to 300 ticks, and returns how many it took for something to hold.
func (n *node) until(heard string, holds func() bool) (ticks int) {
	for ; ticks < 300 && !holds(); ticks++ {
		n.play(1, heard)
	}
	return ticks
}

func (n *node) proposes() bool { return n.next != nil }

// record is that of a node which hears the ones with these letters.
func record(id string, version uint64, links string) peer.Record {
	r := peer.Record{Sensor: peer.Sensor{ID: id}, Version: version}
	for _, other := range strings.Split(links, "") {
		r.Links = append(r.Links, peer.Neighbor{ID: other, Weight: 1})
	}
	return r
}

func (n *node) tell(records ...peer.Record) { n.Hear(n.links[0], &peer.Gossip{Records: records}) }

// offer reports whether the node takes up a formation, in which all have asked alike.
func (n *node) offer(from string, epoch uint64, ids string, asked uint64) bool {
	f := &peer.Formation{ID: 3, Epoch: epoch, Plan: peer.EncodePlan(row(ids)), Asked: slices.Repeat([]uint64{asked}, len(ids))}
	n.Hear(n.Link(from), &peer.Gossip{Formation: f})
	return n.next != nil && n.next.Epoch == epoch
}

func want[T comparable](t *testing.T, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}
