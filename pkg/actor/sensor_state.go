package actor

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/nats-io/nats.go"
	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const (
	// A new process claims its id this often, and speaks only if nobody objects.
	claimInterval, claims = 15 * time.Millisecond, 4
	// Greetings are repeated because a subscription takes time to cross a cluster.
	housekeepingInterval = 100 * time.Millisecond
	reportInterval       = time.Second
	// applicant marks the claim of a process that does not hold the id yet, so
	// that it loses to one that does whatever their clocks say.
	applicant = 1 << 63
)

// sensorState joins a mesh.Node to NATS.
type sensorState struct {
	*Sensor
	stopped  func() error // why, or nil
	box      *mailbox
	node     *mesh.Node
	subjects wire.Subjects

	router   *payload.Router
	stream   *payload.Stream // nil without json_stream
	remarkAt time.Time       // on having had no reading; zero if there is no need
	remarked bool
	troubled bool // the remark gave a cause

	token                 uint64
	claimsLeft            int
	received              uint64 // messages
	answers               uint32 // the last roll call
	answeredReady         bool
	answerAt              time.Time // before which the same answer is not given again
	housekeepAt, reportAt time.Time

	deltaSubject, estimateSubject string
	jsonSubject                   string
	codec                         peer.Codec
	encoder                       wire.Encoder
	delta                         peer.Delta
}

func newSensorState(ctx context.Context, s *Sensor, box *mailbox) *sensorState {
	c, subjects := s.config, wire.Subjects(s.config.Scenario.Name)
	state := &sensorState{
		Sensor: s, stopped: func() error { return context.Cause(ctx) }, box: box, subjects: subjects,
		token: uint64(time.Now().UnixMicro() & math.MaxInt64), claimsLeft: claims,
		deltaSubject: subjects.Delta(c.Sensor.ID), estimateSubject: subjects.Estimate(c.Sensor.ID),
		jsonSubject: subjects.JSON(c.Sensor.ID), stream: payload.NewStream(c.Scenario, c.Sensor.ID),
	}
	state.router = payload.NewRouter(c.Scenario, c.Sensor.ID, func(now time.Time, _ string, m *wire.Measurement) error {
		return state.node.Reading(now, m)
	})
	state.router.Log = c.Log
	if c.Scenario.Network.Inputs() > 0 {
		state.router.FollowInputs(func(now time.Time, m *wire.Input) error { return state.node.Input(now, m) })
	}
	state.showDevice()
	config := mesh.Config{
		Shared: s.shared, Sensor: c.Sensor, Neighbors: c.Neighbors, Period: c.Scenario.Period,
		Gate: c.Scenario.Gate, Storage: c.Storage, Incarnation: state.token, Log: c.Log,
		Clock: c.Scenario.Clock, States: c.Scenario.States, Outputs: c.Scenario.Outputs,
		OnExpiry: func(id string) { box.unsubscribe(subjects.Delta(id)) },
	}
	if c.Sensor.Rows() > 0 {
		config.Subject = state.router.Follow(c.Sensor.ID).Subject
	}
	if c.Reliable {
		config.Incarnation = s.starts.Add(1) << 32 // not the time, so that a restart can be replayed
	} else {
		config.Timeout = lockStepTimeout
	}
	state.node = mesh.New(config, state)
	return state
}

func (s *sensorState) id() string { return s.config.Sensor.ID }

func (s *sensorState) start(now time.Time) error {
	s.housekeepAt = now
	if s.config.Reliable {
		s.claimsLeft = 0
	}
	return s.box.subscribe(s.subjects.Hello(s.id()))
}

func (s *sensorState) joined() bool { return s.claimsLeft < 0 }

// join starts listening, once the id is known to be free.
func (s *sensorState) join(now time.Time) error {
	var subjects []string
	if s.config.Sensor.Rows() > 0 {
		subjects = s.router.Subjects()
		if !s.config.Reliable {
			s.remarkAt = now.Add(firstReadingWait(s.config.Scenario.Period))
		}
	} else if s.config.Scenario.Network.Inputs() > 0 {
		subjects = payload.InputSubjects(s.config.Scenario)
	}
	for _, id := range s.node.Neighbors() {
		subjects = append(subjects, s.subjects.Delta(id))
	}
	return s.box.subscribe(subjects...)
}

func (s *sensorState) deadline() time.Time {
	if deadline, waiting := s.node.Deadline(); waiting {
		return earliest(deadline, s.housekeepAt)
	}
	return s.housekeepAt
}

func (s *sensorState) wake(now time.Time) error {
	if s.joined() {
		s.node.Delayed(now, s.box.delay)
		s.node.Advance(now)
	}
	if now.Before(s.housekeepAt) {
		return nil
	}
	if !s.joined() {
		s.housekeepAt = now.Add(claimInterval)
		if !s.box.conn.IsConnected() {
			return nil
		}
		s.claimsLeft--
		if !s.joined() {
			s.greet(s.id(), peer.Claim, s.token|applicant)
			return nil
		}
		if err := s.join(now); err != nil {
			return err
		}
	}
	s.housekeepAt = now.Add(time.Duration(s.leisure) * housekeepingInterval)
	s.remarkOnSilence(now)
	for _, id := range s.node.Unanswered() {
		s.greet(id, peer.LinkRequest, 0)
	}
	if !now.Before(s.reportAt) {
		s.reportAt = now.Add(time.Duration(s.leisure) * reportInterval)
		s.report(false)
		if !s.config.Reliable {
			s.greet(s.id(), peer.Claim, s.token)
		}
	}
	return nil
}

func (s *sensorState) greet(to string, greeting peer.Greeting, token uint64) {
	s.box.publish(s.subjects.Hello(to), s.codec.EncodeHello(s.node.Hello(greeting, token)))
}

// answerRollCall repeats an answer no faster than a slow link could carry it. The
// roll is called many times a second, and a report holds the sensor's matrices.
func (s *sensorState) answerRollCall(now time.Time, call uint32) {
	const perByte = time.Microsecond
	report := s.node.Report()
	if call == s.answers && report.Ready == s.answeredReady && now.Before(s.answerAt) {
		return
	}
	s.answers, s.answeredReady = call, report.Ready
	s.answerAt = now.Add(time.Duration(s.report(false)) * perByte)
}

// report returns the message's size.
func (s *sensorState) report(leaving bool) int {
	report := s.node.Report()
	report.Answers, report.Leaving = s.answers, leaving
	data := s.codec.EncodeReport(&report)
	s.box.publish(s.subjects.Report(s.id()), data)
	overflowed := s.box.overflowed()
	noise, q := s.node.Noise()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.Overflowed, s.findings.Noise, s.findings.Q = overflowed, noise, q
	return len(data)
}

func (s *sensorState) receive(now time.Time, msg *nats.Msg) error {
	const checkEvery = 32 // messages: now is when the mailbox was opened, and the clock is not free
	if s.received++; s.received%checkEvery == 0 {
		present := time.Now()
		s.node.Delayed(present, present.Sub(now))
	}
	if s.router.Carries(msg.Sub.Subject) {
		s.box.refuse(now, msg, s.router.Route(now, routed(msg)))
		s.showDevice()
		return nil
	}
	var err error
	switch kind, from := topic(msg.Subject); kind {
	case "delta":
		err = s.hearNeighbor(now, from, msg.Data)
	case "hello":
		var hello peer.Hello
		if hello, err = s.codec.DecodeHello(msg.Data); err == nil {
			return s.hearHello(now, msg, hello)
		}
	}
	s.box.refuse(now, msg, err)
	return nil
}

func (s *sensorState) hearNeighbor(now time.Time, from string, data []byte) error {
	gossip, err := s.codec.Decode(data, &s.delta)
	drop := s.config.Drop
	switch {
	case err != nil:
		return err
	case gossip == nil:
		return s.node.Delta(now, from, &s.delta, drop != nil && drop(from, s.delta.Tick, s.delta.Round))
	case !gossip.Leaving && drop != nil && drop(from, gossip.Tick, -1):
		return nil
	}
	return s.node.Gossip(now, from, gossip)
}

var errImpostor = errors.New("a second process has started with this node's id, and was told to stop")

func (s *sensorState) hearHello(now time.Time, msg *nats.Msg, hello peer.Hello) error {
	own := s.token
	if !s.joined() {
		own |= applicant
	}
	switch {
	case hello.Greeting == peer.Claim && hello.Token&^applicant == s.token:
	case hello.Greeting == peer.Claim && hello.Token < own:
		return ErrDuplicateID
	case hello.Greeting == peer.Claim:
		s.greet(s.id(), peer.Claim, own)
		s.box.complain(now, "the id is contested", msg.Subject, errImpostor)
	case !s.joined():
	case hello.Greeting == peer.RollCall:
		s.answerRollCall(now, uint32(hello.Token&math.MaxUint32))
	case hello.Model != s.node.Model():
		if s.node.Stranger(hello); hello.Greeting == peer.LinkRequest {
			s.box.refuse(now, msg, errors.New(hello.From+" asks for a link, but "+mesh.ErrOtherModel.Error()))
			s.greet(hello.From, peer.Refusal, 0)
		}
	case hello.Greeting == peer.LinkRequest && s.node.Requested(hello.From):
		return s.box.subscribe(s.subjects.Delta(hello.From))
	}
	return nil
}

func (s *sensorState) stop() {
	// A duplicate must not say goodbye in the name of the node that stays.
	if cause := s.stopped(); s.joined() && cause != nil {
		if !errors.Is(cause, ErrKilled) {
			s.node.Leave()
		}
		s.report(true)
	}
}

// Send, Gossip, Publish and Compute make a sensorState the node's mesh.Host.

func (s *sensorState) Send(d *peer.Delta) { s.box.publish(s.deltaSubject, s.codec.EncodeDelta(d)) }

func (s *sensorState) Gossip(g *peer.Gossip) { s.box.publish(s.deltaSubject, s.codec.EncodeGossip(g)) }

func (s *sensorState) Publish(e *wire.Estimate) {
	if len(e.X) == 0 {
		s.box.publish(s.subjects.Tick(s.id()), s.encoder.Estimate(e))
	} else {
		s.box.publish(wire.WithTarget(s.estimateSubject, e.Target), s.encoder.Estimate(e))
		if s.stream != nil {
			s.box.publish(wire.WithTarget(s.jsonSubject, e.Target), s.stream.Estimate(e))
		}
	}
	if e.Target == "" {
		s.noteTick(e)
	}
}

func (s *sensorState) noteTick(e *wire.Estimate) {
	c := s.node.Counters()
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.Epoch != s.stats.Epoch {
		s.reportAt, s.housekeepAt = time.Time{}, time.Time{}
	}
	s.stats = SensorStats{
		Tick: e.K, Status: e.Status, Epoch: e.Epoch, Variance: floats.Sum(e.Var), Method: e.Method,
		Ticks: c.Ticks + 1, SkippedTicks: c.SkippedTicks, Formations: c.Formations, MissingReadings: c.MissingReadings, Outliers: c.Outliers,
		StrayReadings: c.StrayReadings, LostMessages: c.LostMessages, Withdrawals: c.Withdrawals,
		Overflowed: s.stats.Overflowed,
		Cause:      e.Cause,
	}
	s.stats.Targets, s.stats.RefusedTargets = s.node.Targets()
	s.findings.Faulty, s.findings.Unseen = e.Faulty, e.Unseen
}

func (s *sensorState) Compute(job func()) {
	go func() {
		s.computing.Lock()
		defer s.computing.Unlock()
		if s.stopped() == nil {
			s.box.work(job)
		}
	}()
}
