package actor

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Script acts between the plant's ticks.
type Script interface {
	// BeforeTick gets each tick of a run before it is published, with the listed
	// sensors' readings in order, and with targets those of one target after another.
	// It may change them, and may block. An error stops the plant.
	BeforeTick(run uint32, k int64, y []float64) error
}

// PlantConfig describes the source of the readings.
type PlantConfig struct {
	Scenario *scenario.Scenario
	Seed     uint64
	Ticks    int64  // 0 is without end
	Replay   Replay // in place of a simulation
	Log      *slog.Logger
	// Reliable says that every sensor and the observer will come and none will
	// stop, so that none is ever given up on.
	Reliable bool
	Script   Script // may be nil
}

// Plant publishes the readings, the known input and, in a simulation, the truth.
// In lock-step it waits on each tick for the nodes and the observer.
type Plant struct {
	config PlantConfig
	model  *plantsim.Model
	tick   atomic.Int64
}

// NewPlant prepares the simulation or the replay.
func NewPlant(config PlantConfig) (*Plant, error) {
	if err := check(config.Scenario); err != nil {
		return nil, err
	}
	if err := plantsim.NeedNumbers(config.Scenario, "a simulated plant"); err != nil && config.Replay == nil {
		return nil, err
	}
	if err := checkFeed(config); err != nil {
		return nil, err
	}
	config.Log = orDiscard(config.Log)
	model, err := plantsim.NewModel(config.Scenario.Network, config.Scenario.Feedback)
	return &Plant{config: config, model: model}, err
}

// Run publishes until the last tick, or until ctx ends. It also ends, and logs
// why, before an unstable plant outgrows double precision.
func (p *Plant) Run(ctx context.Context, conn *nats.Conn) error {
	size := 4096 + 4*len(p.config.Scenario.Network.Sensors)
	return supervise(ctx, p.config.Log,
		func() *mailbox { return newMailbox(conn, p.config.Log, size, new(atomic.Uint64)) },
		func(box *mailbox) behavior { return newPlantState(p, box) })
}

// Tick is the last one published. It may be called at any time.
func (p *Plant) Tick() int64 { return p.tick.Load() }

// plantState is one run.
type plantState struct {
	*Plant
	box          *mailbox
	subjects     wire.Subjects
	run          uint32
	feed         feed
	tickData     tickData
	participants participants

	k       int64
	running bool
	next    time.Time // when to call the roll, to publish, or to stop waiting

	codec    peer.Codec
	encoder  wire.Encoder
	decoder  wire.Decoder
	estimate wire.Estimate
	central  wire.State
}

func newPlantState(p *Plant, box *mailbox) *plantState {
	sc := p.config.Scenario
	return &plantState{
		Plant: p, box: box, subjects: wire.Subjects(sc.Name), run: rand.Uint32() | 1,
		feed: p.newFeed(), participants: newParticipants(sc),
	}
}

func (p *plantState) lockStep() bool { return p.config.Scenario.Period == 0 }

func (p *plantState) start(now time.Time) error {
	p.next = now
	if p.lockStep() {
		ends := []string{p.subjects.Estimate(wire.All), p.subjects.Central()}
		if p.config.Scenario.Targets != nil {
			ends = []string{p.subjects.Tick(wire.All)}
		}
		if err := p.box.subscribe(ends...); err != nil {
			return err
		}
	}
	return p.box.subscribe(p.subjects.Report(wire.All))
}

func (p *plantState) deadline() time.Time { return p.next }

func (p *plantState) stop() {}

func (p *plantState) receive(now time.Time, msg *nats.Msg) error {
	var err error
	switch kind, id := topic(msg.Subject); kind {
	case "estimate":
		p.estimate.Node = id // spares the decoder a string
		if err = p.decoder.Estimate(msg.Data, &p.estimate); err == nil && p.estimate.Run == p.run {
			p.participants.finished(id, p.estimate.K, p.k)
		}
	case "tick":
		p.estimate.Node = id
		if err = p.decoder.Tick(msg.Data, &p.estimate); err == nil && p.estimate.Run == p.run {
			p.participants.finished(id, p.estimate.K, p.k)
		}
	case "central":
		if err = p.decoder.State(msg.Data, &p.central); err == nil && p.central.Run == p.run {
			p.participants.finished(observerID, p.central.K, p.k)
		}
	case "report":
		var report peer.Report
		if report, err = p.codec.DecodeReport(msg.Data); err == nil {
			err = p.participants.hear(now, id, &report, p.run)
		}
	}
	p.box.refuse(now, msg, err)
	if p.running && p.lockStep() && p.participants.awaited == 0 || !p.running && p.participants.complete(now) {
		return p.step(now)
	}
	return nil
}

func (p *plantState) wake(now time.Time) error {
	switch {
	case now.Before(p.next):
		return nil
	case !p.running && !p.participants.complete(now) && !p.doneWaiting(now):
		p.callRoll(now)
		return nil
	case p.running && p.lockStep() && p.participants.awaited > 0:
		p.config.Log.Warn("going on without some that do not answer", "tick", p.k, "ids", p.participants.giveUp())
	}
	return p.step(now)
}

// doneWaiting says when to start without everyone. In lock-step every sensor must
// be there from the first tick, and the observer gets a while to be.
func (p *plantState) doneWaiting(now time.Time) bool {
	const forSensors, forObserver = 5 * time.Second, time.Second
	r := &p.participants
	if !p.box.conn.IsConnected() || r.since.IsZero() {
		r.since = now
	}
	if !r.onlyObserverAbsent(now) || r.sensorsSince.IsZero() {
		r.sensorsSince = now
	}
	if now.Sub(r.since) > forObserver && !r.named && !p.config.Reliable {
		r.named = true
		p.config.Log.Info("waiting before the first tick", "for", r.absentees(now))
	}
	switch {
	case p.config.Reliable:
		return false
	case p.lockStep():
		return now.Sub(r.sensorsSince) > lockStepTimeout
	}
	return now.Sub(r.since) > forSensors || now.Sub(r.sensorsSince) > forObserver
}

func (p *plantState) callRoll(now time.Time) {
	p.next = now.Add(claimInterval + time.Duration(p.participants.absent)*100*time.Microsecond)
	call := p.codec.EncodeHello(peer.Hello{Greeting: peer.RollCall, From: "plant", Token: uint64(p.run)})
	for _, m := range p.participants.members {
		if m.absent {
			p.box.publish(p.subjects.Hello(m.ID), call)
		}
	}
}

// step publishes the next tick.
func (p *plantState) step(now time.Time) error {
	if !p.running {
		p.running, p.next = true, now
		p.participants.begin()
		p.config.Log.Debug("the run begins")
	}
	if p.k == p.config.Ticks && p.k > 0 {
		return errFinished
	}
	p.tickData.reset()
	switch err := p.feed(&p.tickData); {
	case errors.Is(err, plantsim.ErrOutgrown):
		p.config.Log.Warn("stopping: " + err.Error())
		return errFinished
	case errors.Is(err, io.EOF):
		return errFinished
	case err != nil:
		return err
	}
	if p.config.Script != nil {
		if err := p.config.Script.BeforeTick(p.run, p.k+1, p.tickData.y); err != nil {
			return err
		}
	}
	p.k++
	p.tick.Store(p.k)
	p.participants.expire(now)
	p.publish()
	p.schedule(now)
	return nil
}

func (p *plantState) publish() {
	data := &p.tickData
	for _, s := range data.systems {
		if s.world != nil {
			truth := wire.State{K: p.k, X: s.world.X, Run: p.run, Target: s.target}
			p.box.publish(wire.WithTarget(p.subjects.Truth(), s.target), p.encoder.State(&truth))
		}
	}
	if len(data.u) > 0 && isNumber(data.u[0]) {
		p.box.publish(p.subjects.Input(), p.encoder.Input(&wire.Input{K: p.k, U: data.u, Run: p.run}))
	}
	rows, first := p.config.Scenario.Network.Rows(), 0
	for _, m := range p.participants.members {
		if m.Rows() == 0 {
			continue
		}
		for i, s := range data.systems {
			reading := wire.Measurement{K: p.k, Run: p.run, Target: s.target}
			switch {
			case m.listed:
				reading.Y, reading.Var = data.y[i*rows+first:][:m.Rows()], data.variances[i*rows+first:][:m.Rows()]
			case s.world != nil:
				reading.Y = s.world.Read(m.Probe)
			default:
				continue
			}
			p.publishReading(m.subject, &reading)
		}
		if p.config.Scenario.Targets != nil { // it tells the node that no more are coming
			p.box.publish(m.subject, p.encoder.Measurement(&wire.Measurement{K: p.k, Run: p.run}))
		}
		if m.listed {
			first += m.Rows()
		}
	}
}

func (p *plantState) publishReading(subject string, reading *wire.Measurement) {
	switch missing := !slices.ContainsFunc(reading.Y, isNumber); {
	case missing && reading.Target != "":
		return
	case missing && !p.lockStep():
		reading.Y = nil // it tells the node not to wait, in fewer bytes
	}
	if reading.Y == nil || !slices.ContainsFunc(reading.Var, func(v float64) bool { return v > 0 }) {
		reading.Var = nil
	}
	p.box.publish(subject, p.encoder.Measurement(reading))
}

func (p *plantState) schedule(now time.Time) {
	period := p.config.Scenario.Period
	switch awaited := p.participants.await(); {
	case !p.lockStep():
		// After a stall the ticks go on from now: a burst would look like lost messages.
		p.next = p.next.Add(period)
		if p.next.Before(now.Add(period / 2)) {
			p.next = now.Add(period)
		}
	case awaited == 0:
		p.next = now.Add(housekeepingInterval)
	case p.config.Reliable:
		p.next = now.AddDate(100, 0, 0)
	default:
		p.next = now.Add(2 * lockStepTimeout)
	}
}

// fingerprint is the model's, as sensors report it.
func fingerprint(s *scenario.Scenario) uint32 { return mesh.Identify(s).Fingerprint() }
