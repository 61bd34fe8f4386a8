package mesh

import (
	"errors"
	"fmt"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// The reasons why a node drops a message, besides the timeline's. None changes an estimate.
var (
	ErrWrongSize  = errors.New("the message has the wrong size")
	ErrOtherModel = errors.New("it runs another model, or other estimator options; start all nodes from the same scenario")
)

// Reading takes the node's own reading. An empty one is a missing one or, with targets, says
// that all of its tick's have come.
func (n *Node) Reading(now time.Time, m *wire.Measurement) error {
	if rows := n.config.Sensor.Rows(); len(m.Y) != rows && len(m.Y) > 0 {
		return fmt.Errorf("%w: y has %d values and the sensor %d rows", ErrWrongSize, len(m.Y), rows)
	}
	if n.tracking != nil {
		if err := targets.Check(m); err != nil {
			return err
		}
	}
	n.readClock(now)
	fate, err := n.read(now, m)
	if fate != timeline.Timely {
		n.strays++
	}
	if n.doctor.reading(m, fate, n.timeline.Clock(), n.view.Links()) {
		err = nil // it has been said
	}
	n.proceed(now, false)
	return err
}

func (n *Node) read(now time.Time, m *wire.Measurement) (timeline.Fate, error) {
	if n.tracking != nil && m.Target != "" {
		return n.readTarget(now, m)
	}
	k, fate, err := n.timeline.Read(now, m)
	if fate == timeline.Late {
		n.engine.Reread(k)
	}
	return fate, err
}

// Delta takes a neighbour's message. If lost is set, the host has chosen to lose
// it, and the node only stops waiting for it.
func (n *Node) Delta(now time.Time, from string, d *peer.Delta, lost bool) error {
	l, err := n.sender(from, d.Header)
	if l == nil {
		return err
	}
	if d.Round >= n.config.Shared.opt.Rounds || !lost && d.Tick >= 0 && !n.engine.Fits(d) {
		return ErrWrongSize
	}
	n.readClock(now)
	// A lost message is no evidence of a tick, except in lock-step, where it stands
	// for the time that would have passed.
	if lost && !n.lockStep() && (!n.running() || d.Tick > n.timeline.Clock().Due()) {
		return nil
	}
	fits := n.timeline.Hear(now, d) && d.Tick >= 0
	n.doctor.neighbor(l, d, fits, n.timeline.Clock())
	if closed := n.timeline.Closed(); fits && d.Tick > closed-n.timeline.Clock().Window {
		missedRound := d.Tick <= closed || d.Tick == n.timeline.Opened() && d.Round < n.timeline.Round()
		if n.view.Deliver(l, d, lost); missedRound && !lost && !n.lockStep() {
			l.Late(d)
			n.engine.Late(l, d)
		}
	}
	n.proceed(now, false)
	return nil
}

// Gossip takes a neighbour's news.
func (n *Node) Gossip(now time.Time, from string, g *peer.Gossip) error {
	l, err := n.sender(from, g.Header)
	if l == nil {
		return err
	}
	if !n.fits(g) {
		return ErrWrongSize
	}
	switch {
	case g.Leaving:
		n.view.Left(l)
	case n.lockStep():
		l.Hold(g)
	default:
		n.hear(l, g)
	}
	n.proceed(now, false)
	return nil
}

func (n *Node) sender(id string, h peer.Header) (*membership.Link, error) {
	l := n.view.Link(id)
	if l != nil && !n.view.Meet(l, h.Model == n.Model()) {
		return nil, ErrOtherModel
	}
	return l, nil
}

func (n *Node) fits(g *peer.Gossip) bool {
	sensors := n.config.Shared.Catalog
	for _, r := range g.Records {
		if _, fits := sensors.Sensor(r.Sensor); !fits {
			return false
		}
	}
	if !n.inputsFit(g) {
		return false
	}
	states, f := sensors.Scenario().States(), g.Formation
	return (g.Hint == nil || len(g.Hint.X) == 0 || isBelief(&g.Hint.Belief, states)) && (f == nil || len(f.Loop) == 0 || isBelief(&f.Seed, states))
}

func isBelief(b *peer.Belief, states int) bool {
	if len(b.X) != states || len(b.Covariance) != states*states {
		return false
	}
	for i := range states {
		if b.Covariance[i*(states+1)] < 0 {
			return false
		}
	}
	return true
}

// hear takes in gossip, if it is from the node's own timeline.
func (n *Node) hear(from *membership.Link, g *peer.Gossip) {
	clock, closed := n.timeline.Clock(), n.timeline.Closed()
	reach := n.config.Shared.past(n.config.Period)
	if clock.Source() == peer.Wall {
		reach = timeline.MaxSkew + 1
	}
	if !clock.Started() || g.Run != clock.Run() || max(g.Tick-closed, closed-g.Tick) > reach {
		return
	}
	n.view.Hear(from, g)
	n.engine.Anticipate()
	n.hearInputs(g)
	switch {
	case g.Hint == nil:
	case n.timeline.Phase() != timeline.Exchanging:
		n.engine.Consider(g.Hint)
	case len(n.hints) < len(n.view.Links()):
		n.hints = append(n.hints, g.Hint)
	}
}
