package faultsim

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// process is one sensor's machine. It does for a node what the NATS actor does.
type process struct {
	*simulation
	index                 int
	unlisted, slowDesigns bool

	instrument  instrument
	disk        disk
	shared      *mesh.Shared
	node        *mesh.Node // nil while it is down
	alarm       time.Time
	pausedUntil time.Time
	backlog     []func()
	jobsDone    time.Time
	muteUntil   time.Time // its device sends nothing
	asleepUntil time.Time
	slept       time.Duration // for which its monotonic clock has stood still
	skew        time.Duration // of its wall clock

	codec  peer.Codec
	delta  peer.Delta
	last   wire.Estimate
	misled bool // a faulty k has put it ahead of the plant
	beenOK bool
	naming naming
	knows  knowledge
	knew   []knowledge // at its last few estimates, the oldest first
}

func (p *process) id() string { return p.network.net.Sensors[p.index].ID }

func (s *simulation) process(id string) *process {
	return s.processes[slices.IndexFunc(s.processes, func(p *process) bool { return p.id() == id })]
}

// clock is the machine's monotonic time.
func (p *process) clock() time.Time { return p.now.Add(-p.slept) }

// suspend stops the machine and its monotonic clock. Whatever is sent to it is lost.
func (p *process) suspend(duration time.Duration) {
	if p.now.Before(p.asleepUntil) || p.now.Before(p.pausedUntil) {
		return
	}
	p.asleepUntil, p.slept = p.now.Add(duration), p.slept+duration
	p.pause(duration)
}

func (p *process) start() {
	shared := mesh.NewShared(p.network.scenario(p.unlisted), p.network.opt, false)
	if !p.slowDesigns {
		shared.Designs.Designer = p.network.design
	}
	p.shared = shared
	config := mesh.Config{
		Shared: shared, Sensor: p.network.net.Sensors[p.index], Period: p.period, KeepLoneTerms: p.KeepLoneTerms,
		Incarnation: uint64(p.now.UnixMicro() & math.MaxInt64), Log: p.Log.With("node", p.id()),
		Gate: p.gate, Clock: p.devices.clock, Wall: func(now time.Time) time.Time { return now.Add(p.slept + p.skew) },
	}
	if p.keeps {
		p.disk.tamper()
		config.Storage = &p.disk
	}
	// Only one end of a link need know of it.
	for _, l := range p.network.net.Links {
		if l.From == p.index && (p.unlisted || p.index >= p.network.listed) || l.To == p.index && p.unlisted && l.From < p.network.listed {
			config.Neighbors = append(config.Neighbors, p.network.net.Sensors[l.From+l.To-p.index].ID)
		}
	}
	p.node, p.alarm, p.backlog, p.last = mesh.New(config, p), time.Time{}, nil, wire.Estimate{}
	p.asleepUntil, p.pausedUntil, p.beenOK, p.knows, p.knew = p.now, p.now, false, knowledge{}, nil
	p.naming = naming{}
	p.later(0, p.requestLinks)
}

// later runs something on the node after a delay, unless the process has died by
// then. A paused process gets to it when it goes on.
func (p *process) later(delay time.Duration, do func(*mesh.Node)) {
	node := p.node
	if node == nil || p.now.Before(p.asleepUntil) {
		return
	}
	var happen func()
	happen = func() {
		if p.node != node {
			return
		}
		if p.now.Before(p.pausedUntil) {
			p.backlog = append(p.backlog, happen)
			return
		}
		do(node)
		if deadline, waiting := node.Deadline(); waiting && !deadline.Equal(p.alarm) {
			p.alarm = deadline
			p.later(max(deadline.Sub(p.clock()), 0), func(node *mesh.Node) { node.Advance(p.clock()) })
		}
	}
	p.after(delay, happen)
}

func (p *process) pause(duration time.Duration) {
	if until := p.now.Add(duration); until.After(p.pausedUntil) {
		p.pausedUntil = until
	}
	p.after(duration, func() {
		backlog := p.backlog
		p.backlog = nil
		for _, happen := range backlog {
			happen()
		}
	})
}

func (p *process) requestLinks(node *mesh.Node) {
	for _, id := range node.Unanswered() {
		p.transmit(p.process(id), func(node *mesh.Node) { node.Requested(p.id()) })
	}
	node.Delayed(p.clock(), 0) // by which an overload is forgotten
	node.Advance(p.clock())
	p.later(p.period/2+p.random.messages.within(p.period), p.requestLinks)
}

// transmit puts one message through the faults of its link.
func (p *process) transmit(to *process, deliver func(*mesh.Node)) {
	w := &p.faults
	if w.cut[p.index][to.index] || p.random.messages.chance(w.loss) {
		return
	}
	to.later(p.delay(), deliver)
	if p.random.messages.chance(w.duplicates) {
		to.later(p.delay(), deliver)
	}
}

func (p *process) broadcast(encoded []byte) {
	data, knows := slices.Clone(encoded), p.knows
	for _, l := range p.network.net.Links {
		if l.From != p.index && l.To != p.index {
			continue
		}
		to := p.processes[l.From+l.To-p.index]
		p.transmit(to, func(node *mesh.Node) {
			to.knows.merge(&knows)
			gossip, err := to.codec.Decode(data, &to.delta)
			switch {
			case err != nil:
			case gossip != nil:
				err = node.Gossip(to.clock(), p.id(), gossip)
			default:
				err = node.Delta(to.clock(), p.id(), &to.delta, false)
			}
			if err != nil {
				p.fail(fmt.Errorf("%s refused a message from %s: %w", to.id(), p.id(), err))
			}
		})
	}
}

func (p *process) Send(d *peer.Delta) { p.broadcast(p.codec.EncodeDelta(d)) }

func (p *process) Gossip(g *peer.Gossip) { p.broadcast(p.codec.EncodeGossip(g)) }

// Compute takes a random time for each job, one after the other.
func (p *process) Compute(job func()) {
	delay := max(p.jobsDone.Sub(p.now), 0) + p.random.jobs.within(p.faults.computing)
	p.jobsDone = p.now.Add(delay)
	p.later(delay, func(*mesh.Node) { job() })
}

// hasBeenOK reports whether the node has had an estimate to check a reading against,
// in this life and this run.
func (p *process) hasBeenOK() bool { return p.beenOK && p.last.Run == p.stamp() }

// plantTick is the plant's number for one of the node's ticks.
func (p *process) plantTick(k int64) int64 {
	if !p.devices.wall {
		return k
	}
	return k - p.firstTick - int64(p.skew.Round(p.period)/p.period)
}
