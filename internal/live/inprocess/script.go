package inprocess

import (
	"maps"
	"math"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// A script in lock-step is repeatable because nothing in it depends on timing:
//
//   - Faults fall between two ticks, when every node has published and is at rest.
//   - A node has stopped, or is listening, before the next tick goes out.
//   - A stand-in sends the Δ of a stopped node, and its neighbours take that as
//     lost. So they count its silence in ticks, with no timer, and are waiting for
//     the node on the very tick that it is back.

// BeforeTick implements [actor.Script].
func (n *Network) BeforeTick(run uint32, k int64, y []float64) (err error) {
	if n.standIn != nil {
		err = n.playStepwise(run, k)
	} else if n.config.Script != nil {
		for _, f := range n.config.Script(k) {
			if err := n.Apply(f); err != nil {
				return err
			}
		}
	}
	state, sensors := n.State(), n.config.Plant.Scenario.Network.Sensors
	for i, s := range sensors {
		n.defects[i].Set(state.Faulty[s.ID], k)
	}
	for len(y) > 0 { // once for each target
		for i, s := range sensors {
			n.defects[i].Spoil(y[:s.Rows()], k)
			if slices.Contains(state.Muted, s.ID) {
				for row := range s.Rows() {
					y[row] = math.NaN()
				}
			}
			y = y[s.Rows():]
		}
	}
	return err
}

func (n *Network) playStepwise(run uint32, k int64) error {
	if err := n.awaitFrame(n.closing, k-1); err != nil {
		return err
	}
	scripted := n.config.Script(k)
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.closing.Err(); err != nil {
		return err
	}
	all := slices.Concat(n.pending, scripted)
	n.pending = nil
	for _, f := range all {
		if err := n.inflictStepwise(f, run, k); err != nil {
			return err
		}
	}
	// Only now, since a new node would take a stand-in's word of the last tick for its first.
	for _, s := range n.due() {
		if err := n.AwaitStart(n.closing, func() { n.start(s) }, s.id); err != nil {
			return err
		}
	}
	return n.standIn.send(run, k, n.State().Stopped...)
}

func (n *Network) inflictStepwise(f faults.Fault, run uint32, k int64) error {
	if f.Action == faults.Start && slices.Contains(n.State().Stopped, f.Node) {
		d := damage{State: n.State(), firstTick: map[string]int64{}}
		maps.Copy(d.firstTick, n.damage.Load().firstTick)
		d.firstTick[f.Node] = k
		n.damage.Store(&d)
	}
	ending := n.inflict(f)
	if ending == nil {
		return nil
	}
	select {
	case <-ending.done:
	case <-n.closing.Done():
		return n.closing.Err()
	}
	if k == 1 {
		return nil
	}
	// After its goodbye the neighbours would not wait for a node that is back at once.
	return n.standIn.send(run, k-1, f.Node)
}

// absent reports whether a message is a stand-in's, or is news for a node on its
// first tick, which would hear it or not according to the order of arrival.
func (d *damage) absent(from, to string, tick int64, round int) bool {
	return slices.Contains(d.Stopped, from) || tick < d.firstTick[from] || round < 0 && tick <= d.firstTick[to]
}

// standIn speaks for the nodes that are stopped.
type standIn struct {
	conn     *nats.Conn
	subjects wire.Subjects
	model    uint32
	rounds   int
	codec    peer.Codec
}

func newStandIn(conn *nats.Conn, sc *scenario.Scenario) *standIn {
	return &standIn{conn: conn, subjects: wire.Subjects(sc.Name), model: mesh.Identify(sc).Fingerprint(), rounds: max(sc.Options.Rounds, 1)}
}

// send returns once the broker has passed the messages on.
func (s *standIn) send(run uint32, k int64, ids ...string) error {
	if len(ids) == 0 {
		return nil
	}
	for _, id := range ids {
		for round := range s.rounds {
			delta := peer.Delta{Header: peer.Header{Model: s.model, Run: run, Tick: k}, Round: round}
			if err := s.conn.Publish(s.subjects.Delta(id), s.codec.EncodeDelta(&delta)); err != nil {
				return err
			}
		}
	}
	return s.conn.Flush()
}
