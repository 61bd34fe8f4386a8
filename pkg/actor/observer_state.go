package actor

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// observerState sorts messages by tick. Each tick passes two stages: the
// centralized filter steps once the readings are in, and the frame goes out once
// the estimates are.
type observerState struct {
	*Observer
	box      *mailbox
	subjects wire.Subjects
	clock    timeline.Clock
	watch    watchlist
	central  centralFilter // one of the next two
	single   *mesh.Central
	targets  *mesh.CentralTargets
	keeper   *checkpoint.Keeper
	noise    learnedNoise
	outputs  mesh.Presenter
	method   estimator.Method // that of most nodes

	buffers         []*tickBuffer // ticks after framed, in order
	spare           []*tickBuffer
	framed, stepped int64
	began           bool // there has been a tick
	hasTruth        bool
	frame           Frame
	failed          bool // OnFrame has returned an error

	codec    peer.Codec
	encoder  wire.Encoder
	decoder  wire.Decoder
	router   *payload.Router
	stream   *payload.Stream // nil without json_stream
	shown    Reading
	truth    wire.State
	estimate wire.Estimate
}

// centralFilter is what the observer asks of its filter, with targets or without.
type centralFilter interface {
	SetSensor(index int, s estimator.Sensor)
	Inputs() *timeline.Inputs
	Input(k int64)
	Restart(closed, priorTick int64)
	Renumber(closed int64)
	Advance(k int64)
}

func newObserverState(o *Observer, box *mailbox) *observerState {
	sc := o.config.Scenario
	state := &observerState{
		Observer: o, box: box, subjects: wire.Subjects(sc.Name), method: o.shared.Choice().Method,
		clock:   timeline.NewClock(timeline.ClockConfig{Period: sc.Period, Source: mesh.Source(sc.Clock), Window: o.shared.Window(sc.Period)}),
		outputs: mesh.NewPresenter(sc.Network.States(), sc.States, sc.Outputs),
		watch:   newWatchlist(sc, o.config.Log), stream: payload.NewStream(sc, observerID),
	}
	if sc.Targets != nil {
		state.targets = mesh.NewCentralTargets(o.shared, sc.Period, sc.Gate, o.config.OnFrame != nil, o.config.Log)
		state.central = state.targets
	} else {
		state.single = mesh.NewCentral(o.shared, sc.Period, sc.Gate)
		state.single.SetLog(o.config.Log)
		state.central = state.single
	}
	state.keeper = o.shared.Keeper(o.config.Storage, sc.Period)
	state.router = payload.NewRouter(sc, wire.All, state.takeReading)
	state.router.FollowInputs(state.takeInput)
	state.watch.onReplace, state.watch.onRedefine = state.forget, state.redefine
	return state
}

// forget leaves nothing of a departed node for the next with its index.
func (o *observerState) forget(node *watched) {
	o.router.Forget(node.view.ID)
	for _, buf := range o.buffers {
		*buf.entry(node.index) = nodeBuffer{}
	}
}

// redefine tells the central filter what a node now measures. Readings in hand stay, if they fit.
func (o *observerState) redefine(node *watched) {
	o.central.SetSensor(node.index, node.sensor)
	for _, buf := range o.buffers {
		if entry := buf.entry(node.index); entry.rows != node.sensor.Rows() {
			entry.read = false
		}
	}
}

func (o *observerState) start(time.Time) error {
	s := o.subjects
	results := []string{s.Truth(), s.Estimate(wire.All)}
	if o.targets != nil {
		results = o.targetSubjects()
	}
	return o.box.subscribe(slices.Concat(o.router.Subjects(), results, []string{s.Report(wire.All), s.Hello(observerID)})...)
}

func (o *observerState) receive(now time.Time, msg *nats.Msg) error {
	o.readClock(now)
	if o.router.Carries(msg.Sub.Subject) {
		o.box.refuse(now, msg, o.router.Route(now, routed(msg)))
		return o.advance(now, false)
	}
	var err error
	switch kind, id := topic(msg.Subject); kind {
	case "estimate":
		if node, _, ofTarget := strings.Cut(id, "."); ofTarget {
			err = o.takeTargetEstimate(now, node, msg.Data)
		} else {
			err = o.takeEstimate(now, id, msg.Data, o.decodeEstimate)
		}
	case "tick":
		if id != observerID {
			err = o.takeEstimate(now, id, msg.Data, o.decoder.Tick)
		}
	case "truth":
		err = o.takeTruth(now, msg.Data)
	case "report":
		err = o.takeReport(now, id, msg.Data)
	case "hello":
		var hello peer.Hello
		if hello, err = o.codec.DecodeHello(msg.Data); err == nil {
			o.report(uint32(hello.Token&math.MaxUint32), false)
		}
	}
	o.box.refuse(now, msg, err)
	return o.advance(now, false)
}

// report tells a plant in lock-step whether to wait for the observer.
func (o *observerState) report(run uint32, leaving bool) {
	report := peer.Report{Sensor: peer.Sensor{ID: observerID}, Ready: true, Answers: run, Leaving: leaving}
	o.box.publish(o.subjects.Report(observerID), o.codec.EncodeReport(&report))
}
