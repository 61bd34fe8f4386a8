// Package faultsim runs the real node code on a simulated clock and network.
//
// One seed picks a network, its devices and a storm: loss, delay, duplication,
// reordering, crashes, restarts, pauses, joins, partitions, irregular and faulty
// readings, far starts, and clocks that are skewed, stepped and suspended. Each ok
// estimate is judged by itself. Then all goes calm, and each connected part must settle
// on one formation. Under consensus its mean raw estimate must be its Kalman estimate,
// and under forwarding each node's must be the limit. A seed always replays the same run.
package faultsim

import (
	"container/heap"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
)

const (
	period     = 200 * time.Millisecond
	stormTicks = 300
	// The most ticks of calm that a network may need. A link that has flapped
	// must prove itself for up to 256, and a part that has changed its method three
	// times waits 320 before it does so again.
	calmTicks = 1200
)

// Options change a run.
type Options struct {
	// KeepLoneTerms switches the ledger's withdrawal off.
	KeepLoneTerms bool
	// BadSensors adds spikes, bursts, sensors that stick, drift, take an offset or turn
	// noisy, absurd first readings, and jumps of the state.
	BadSensors bool
	// Log gets the faults, and what each node says of them.
	Log *slog.Logger
	// Trace logs every reading and estimate too.
	Trace bool
}

// Result is what a run has measured.
type Result struct {
	Network  string
	Wall     bool // the devices have no k
	FarStart bool
	Gate     float64
	// Over the estimates whose status was ok: their count, and the sum of each one's
	// squared error over the variance that it claimed.
	OK, Error float64
	// Worst is the largest such ratio of a single state. Wrong counts the estimates where
	// that is too large, and Excused those where the node could not have known.
	Worst, Wrong, Excused     float64
	Estimates                 float64 // of any status
	Misnamed                  float64 // those that name a sensor which has given no bad reading
	Formations, MethodChanges uint64
	CalmTicks                 int64 // until everything had settled
}

// simulation is one run.
type simulation struct {
	Options
	seed    uint64
	random  struct{ blows, messages, jobs, plant, devices, sensors, disks stream }
	network *testNetwork
	period  time.Duration
	now     time.Time
	events  agenda
	order   int

	plant        *plantsim.Plant
	run          uint32
	history      []moment // by tick
	devices      deviceProfile
	firstTick    int64 // the wall clock's, at the plant's tick 0
	processes    []*process
	faults       faultProfile
	gate         float64
	keeps        bool // the nodes save checkpoints
	sensors      sensorProfile
	spoiled      *instrument // the one that has a fault, if any
	changes      []int64     // the ticks on which the state has jumped, or a fault has begun or ended
	stalledUntil time.Time   // the plant publishes nothing
	calmSince    int64       // 0 during the storm

	result  Result
	wrong   error // the first estimate that was
	failure error // ends the run
}

// moment is the truth and the input of one tick, and the readings that were sent
// for it.
type moment struct {
	x, u     []float64
	readings []*reading
}

type reading struct {
	sensor  int
	y       float64
	arrived bool // its node has had it intact
	flaw    flaw
}

func newSimulation(seed uint64, period time.Duration, opt Options) *simulation {
	if opt.Log == nil {
		opt.Log = slog.New(slog.DiscardHandler)
	}
	s := &simulation{Options: opt, seed: seed, period: period, now: time.Unix(1.2e9, 0).Add(-period / 2)}
	r := &s.random
	r.blows, r.messages, r.jobs = newStream(seed, "blows"), newStream(seed, "messages"), newStream(seed, "jobs")
	r.plant, r.devices, r.sensors = newStream(seed, "plant"), newStream(seed, "devices"), newStream(seed, "sensors")
	r.disks = newStream(seed, "disks")
	return s
}

// Run plays one seed, and applies every check.
func Run(seed uint64, opt Options) (Result, error) {
	s := newSimulation(seed, period, opt)
	return s.report(func() {
		s.setUp()
		for tick := 1; s.failure == nil && (s.calmSince == 0 || !s.settled()); tick++ {
			switch {
			case tick < stormTicks:
				s.strike()
				s.strikeSensors()
			case tick == stormTicks:
				s.calm()
			}
			s.playTick()
		}
	})
}

// report plays a run, and returns what came of it. A panic is a failure like any other.
func (s *simulation) report(play func()) (r Result, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.fail(fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
		}
		r = s.result
		r.Network, r.Wall, r.FarStart, r.Gate = s.network.name, s.devices.wall, s.devices.farStart > 0, s.gate
		if err = s.outcome(); err != nil {
			err = fmt.Errorf("seed %d (%s; wall clock %v, far start %v, gate %v): %w", s.seed, r.Network, r.Wall, r.FarStart, r.Gate, err)
		}
	}()
	play()
	return r, nil
}

func (s *simulation) playTick() {
	if s.devices.wall || !s.now.Before(s.stalledUntil) {
		s.publishTick()
	}
	s.runUntil(s.now.Add(s.period))
}

func (s *simulation) setUp() {
	s.network = pickNetwork(newStream(s.seed, "network"))
	s.faults = pickFaults(newStream(s.seed, "faults"), len(s.network.net.Sensors))
	s.devices = pickDevices(s.random.devices, s.network)
	s.gate = []float64{0, 0, 4, 5}[newStream(s.seed, "gate").IntN(4)]
	if s.BadSensors {
		s.sensors = pickSensorFaults(s.random.sensors)
	}
	s.keeps = s.random.disks.chance(0.3)
	start := newStream(s.seed, "start")
	unlisted := start.chance(0.15)
	s.Log.Info(fmt.Sprintf("STORM on %s: %+v, %+v, gate %v, unlisted %v", s.network.name, s.faults.rates, s.sensors, s.gate, unlisted))
	s.launch(unlisted, start.chance(s.network.slowDesigns))
}

// launch starts the plant and every listed sensor.
func (s *simulation) launch(unlisted, slowDesigns bool) {
	s.restartPlant()
	s.firstTick = s.now.Add(s.period/2).UnixNano() / int64(s.period)
	for i, sensor := range s.network.net.Sensors {
		probe, _ := plantsim.NewProbe(sensor) // the network is valid
		p := &process{simulation: s, index: i, unlisted: unlisted, slowDesigns: slowDesigns}
		p.instrument = instrument{probe: probe, defect: plantsim.NewDefect(probe, s.seed)}
		p.disk.process = p
		s.processes = append(s.processes, p)
		if i < s.network.listed {
			p.start()
		}
	}
	s.runUntil(s.now.Add(s.period))
}

func (s *simulation) fail(err error) {
	if s.failure == nil {
		s.failure = fmt.Errorf("on tick %d, %w", len(s.history)-1, err)
	}
}

// event is something that happens at a time. Ties keep their order.
type event struct {
	at     time.Time
	order  int
	happen func()
}

type agenda []event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a agenda) Less(i, j int) bool {
	return a[i].at.Before(a[j].at) || a[i].at.Equal(a[j].at) && a[i].order < a[j].order
}

// Push and Pop only resize: the events are put in and taken out without boxing.
func (a *agenda) Push(any) { *a = (*a)[:len(*a)+1] }
func (a *agenda) Pop() any {
	*a = (*a)[:len(*a)-1]
	return nil
}

func (s *simulation) after(delay time.Duration, happen func()) {
	s.order++
	s.events = append(s.events, event{s.now.Add(delay), s.order, happen})[:len(s.events)]
	heap.Push(&s.events, nil)
}

func (s *simulation) runUntil(end time.Time) {
	for len(s.events) > 0 && s.events[0].at.Before(end) {
		next := s.events[0]
		heap.Pop(&s.events)
		s.now = next.at
		next.happen()
	}
	s.now = end
}
