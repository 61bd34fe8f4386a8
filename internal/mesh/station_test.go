package mesh_test

import (
	"fmt"
	"hash/crc32"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

type station struct {
	*rig
	sensor   estimator.Sensor
	node     *mesh.Node // nil while it is down
	device   device
	skew     time.Duration
	paused   bool
	jobs     []func()
	jobsHeld bool

	last      wire.Estimate
	published int
	worst     float64 // the largest squared error of an ok estimate, over its variance
	digest    uint32  // of all that it has published
	sent      int     // readings, in its messages
}

// device says how a station's readings are sent.
type device struct {
	every, phase, times int
	muted, noK, timed   bool
	offset              int64 // of its k
	bias, noise         float64
	stuck               bool
	last                float64
	held                bool // by a gateway
	backlog             []wire.Measurement
}

func (s *station) start(sc *scenario.Scenario, neighbors []string, incarnation uint64) {
	s.last, s.jobs = wire.Estimate{}, nil
	config := mesh.Config{
		Shared: sharedFor(sc), Sensor: s.sensor, Neighbors: neighbors, Period: period, Clock: sc.Clock, Gate: sc.Gate,
		States: sc.States, Subject: "measurement." + s.sensor.ID, Incarnation: incarnation, Log: slog.New(diary{s}),
		Wall:     func(now time.Time) time.Time { return now.Add(s.skew) },
		OnExpiry: func(id string) { s.note(s.sensor.ID, "stops listening to "+id) },
	}
	if s.lockStep {
		config.Period, config.Timeout = 0, s.timeout
	}
	if s.unfitted {
		config.Shared.Designs.Designer = estimator.NewDesign
	}
	s.node = mesh.New(config, s)
}

func (s *station) Send(d *peer.Delta) {
	var r peer.Reading
	for list := d.Forward.Readings; len(list) > 0; list = list.Next(&r) {
		s.sent++
	}
	s.broadcast(new(peer.Codec).EncodeDelta(d))
}

func (s *station) Gossip(g *peer.Gossip) {
	if g.Formation != nil {
		s.formation = new(*g.Formation)
	}
	s.broadcast(new(peer.Codec).EncodeGossip(g))
}

func (s *station) Compute(job func()) { s.jobs = append(s.jobs, job) }

func (s *station) Publish(e *wire.Estimate) {
	if s.watching && !slices.Equal(e.Unseen, s.last.Unseen) {
		s.note(s.sensor.ID, fmt.Sprint("unseen: ", e.Unseen))
	}
	if s.watching && (e.Status != s.last.Status || e.Reason != s.last.Reason) {
		s.note(s.sensor.ID, strings.TrimSuffix("is "+string(e.Status)+": "+e.Reason, ": "))
	}
	s.last = *e
	s.last.X, s.last.Raw, s.last.Var = slices.Clone(e.X), slices.Clone(e.Raw), slices.Clone(e.Var)
	s.published++
	if k := s.tick(); e.Status == wire.OK && k < int64(len(s.history)) {
		for i, x := range s.history[k].x {
			s.worst = max(s.worst, (e.X[i]-x)*(e.X[i]-x)/e.Var[i])
		}
	}
	if s.lockStep {
		s.digest = crc32.Update(s.digest, crc32.IEEETable, fmt.Append(nil, e.K, e.X, e.Var, e.Status, e.Epoch))
	}
}

func (s *station) active() bool { return s.node != nil && !s.paused }

func (s *station) send(m wire.Measurement) {
	s.queue = append(s.queue, parcel{s.now, nil, s, func(n *mesh.Node) error { return n.Reading(s.now, &m) }})
}

// designs remembers them across scripts, each with all its readouts.
var designs = map[string]*estimator.Design{}

func sharedFor(sc *scenario.Scenario) *mesh.Shared {
	shared := mesh.SharedFor(sc, false)
	shared.Designs.Designer = func(net estimator.Network, opt estimator.Options) (*estimator.Design, error) {
		c, r := net.Stacked()
		key := fmt.Sprint(shared.Catalog.Plan(), mesh.Fingerprint(net, opt), net.Links, c, r, len(net.Sensors))
		if designs[key] == nil {
			design, err := estimator.NewDesign(net, sc.Options)
			if err != nil {
				return nil, err
			}
			design.Prepare(true)
			designs[key] = design
		}
		return designs[key], nil
	}
	return shared
}
