// Package targets tracks many systems with one network. Each id in the readings has its
// own filter, which begins from the prior on the tick before its first reading.
//
// A [Tracker] holds the filters, both in a node and in the observer. An [Engine] adds what a
// node tells its neighbours: it forwards the readings, and sends the targets' estimates to a
// neighbour that has missed some.
package targets

import (
	"log/slog"
	"slices"
	"sort"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Limit is the most targets at a time. Readings of any more are refused until one is forgotten.
const Limit = 4096

// HeapGrowth is the GOGC for a process that tracks targets. Their histories fill most of the
// heap and create no garbage, so letting the heap double between collections would only waste
// memory.
const HeapGrowth = 35

const (
	// A target is idle once it has had no reading for idleTicks, or for idleGaps times its
	// longest recent gap if that is more. By then its status already says that it is
	// unobserved.
	idleTicks, idleGaps = 32, 3
	// poolInterval is how often the noise that the targets have learned is pooled.
	poolInterval = 32
	// mostNewSensors bounds those that the scenario does not list.
	mostNewSensors = 1024
)

// Config describes a Tracker.
type Config struct {
	Network estimator.Network // which has been checked
	Options estimator.WindowOptions
	Inputs  *timeline.Inputs
	Names   []string // the only ids that are taken; nil takes any
	Forget  int64    // in ticks
	// PredictsIdle keeps the estimates of idle targets up to date, and has Estimates give them.
	PredictsIdle bool
	Status       status.Config
	// OnMean, if set, is told of each change in the mean of a tick's readings that came by Queue.
	OnMean func(*Target, int64)
}

// Target is one id's filter.
type Target struct {
	ID     string
	window *estimator.Window
	// The window is at the tick present, which falls behind while the target is idle.
	born, present, lastRead int64
	gap, gapAt              int64    // the longest recent gap between its readings, and the tick on which that ended
	fromPrior               bool     // it started from the prior, not from a neighbour's estimate
	shrunk                  bool     // its window's history has been freed while it is idle
	sensors                 []readBy // by number
	reporter                *status.Reporter
	rejections              uint64 // how many of the node's own readings NewOutliers has reported
}

// readBy is what one sensor has read of a target.
type readBy struct {
	count int
	last  int64
	means *timeline.Readings // only of readings that came by Queue
}

// Tracker holds the filters of all targets.
type Tracker struct {
	config  Config
	length  int64
	windows *estimator.WindowSet
	ids     []string // of the sensors, by number
	started bool
	present int64
	targets []*Target // in the order of their ids
	listed  map[string]bool

	queue          []queued
	unlisted, full uint64 // readings that were refused

	vote     vote
	reporter *status.Reporter // of the sensors' health
	facts    status.Facts
	estimate Estimate
}

// NewTracker returns a tracker with the network's sensors, numbered in order. It does nothing
// until Restart.
func NewTracker(config Config) *Tracker {
	if config.Status.Log == nil {
		config.Status.Log = slog.New(slog.DiscardHandler)
	}
	tr := &Tracker{config: config, length: int64(config.Options.Length), reporter: status.NewReporter(config.Status)}
	if config.Names != nil {
		tr.listed = map[string]bool{}
	}
	for _, name := range config.Names {
		tr.listed[name] = true
	}
	var err error
	if tr.windows, err = estimator.NewWindowSet(config.Network, config.Options); err != nil {
		panic("the network was not checked: " + err.Error())
	}
	for _, s := range config.Network.Sensors {
		tr.ids = append(tr.ids, s.ID)
	}
	return tr
}

// AddSensor returns the number of a sensor with no offset, or −1 if it cannot be used.
func (tr *Tracker) AddSensor(s estimator.Sensor) int {
	if len(tr.ids) >= len(tr.config.Network.Sensors)+mostNewSensors {
		return -1
	}
	number, err := tr.windows.AddSensor(s)
	if err != nil {
		return -1
	}
	tr.ids = append(tr.ids, s.ID)
	tr.windows.Faulty = slices.DeleteFunc(tr.windows.Faulty, func(f estimator.Fault) bool { return tr.ids[f.Sensor] == s.ID })
	return number
}

// Restart forgets every target, and goes on after the closed tick. Readings that were
// queued before the first tick are kept.
func (tr *Tracker) Restart(closed int64) {
	if tr.started {
		tr.queue, tr.windows.Faulty = tr.queue[:0], nil
	}
	for _, t := range tr.targets {
		tr.windows.Close(t.window)
	}
	tr.targets, tr.present, tr.started = nil, closed, true
}

// Length is the number of ticks for which a reading can still be used.
func (tr *Tracker) Length() int64 { return tr.length }

// Count is the number of targets that are not yet forgotten.
func (tr *Tracker) Count() int { return len(tr.targets) }

// Refused counts the queued readings whose target was not listed, or found no room.
func (tr *Tracker) Refused() uint64 { return tr.unlisted + tr.full }

// Advance makes tick k the present, and forgets the targets whose time is up.
func (tr *Tracker) Advance(k int64) {
	tr.present = k
	tr.takeQueue()
	tr.targets = slices.DeleteFunc(tr.targets, func(t *Target) bool {
		forgotten := k-t.lastRead > tr.config.Forget
		if forgotten {
			tr.windows.Close(t.window)
		}
		return forgotten
	})
}

// find returns a target, or nil and the place that it would have.
func find[ID string | []byte](tr *Tracker, id ID) (*Target, int) {
	at := sort.Search(len(tr.targets), func(i int) bool { return tr.targets[i].ID >= string(id) })
	if at < len(tr.targets) && tr.targets[at].ID == string(id) {
		return tr.targets[at], at
	}
	return nil, at
}

// open begins a target with the prior at a tick, unless it is not listed or there is no room.
func (tr *Tracker) open(id string, at int, tick int64) *Target {
	if len(tr.targets) >= Limit || tr.listed != nil && !tr.listed[id] {
		return nil
	}
	t := &Target{
		ID: id, window: tr.windows.Open(tick), born: tick, present: tick, lastRead: tick, fromPrior: true,
		reporter: status.NewReporter(status.Config{States: tr.config.Status.States, Outputs: tr.config.Status.Outputs}),
	}
	tr.followInput(t, tick)
	tr.targets = slices.Insert(tr.targets, at, t)
	return t
}

// inWindow reports whether a reading of tick k can still be used.
func (tr *Tracker) inWindow(k int64) bool {
	return k >= 0 && k <= tr.present && tr.present-k < tr.length && tr.present-k <= tr.config.Forget
}

// read applies the mean of count readings of a tick within the window. The sensor's offset
// must have been subtracted.
func (tr *Tracker) read(t *Target, sensor int, k int64, y, variance []float64, count int) {
	tr.catchUp(t)
	tr.backdate(t, k-1)
	if !t.window.ReadWithNoise(sensor, k, y, variance, count) {
		return
	}
	if by := t.readBy(sensor); by.last != k {
		by.count, by.last = by.count+1, max(by.last, k)
	}
	// The gap grows by a bounded factor at a time. Otherwise one long absence would keep the
	// target from turning idle for a long while.
	const memory = 8 // a gap that has not recurred for this many times its length is forgotten
	if gap := min(k-t.lastRead, t.idleAfter()); gap > 0 && (gap >= t.gap || (k-t.gapAt)/memory > t.gap) {
		t.gap, t.gapAt = max(gap, t.gap/2), k
	}
	t.lastRead = max(t.lastRead, k)
}

// backdate moves a new target's prior to an earlier tick, when an older reading arrives. Its
// estimate then does not depend on the order of arrival.
func (tr *Tracker) backdate(t *Target, tick int64) {
	if !t.startsFromPrior() || tick >= t.born {
		return
	}
	tr.windows.Backdate(t.window, tick)
	tr.followInput(t, tick)
	for _, in := range tr.config.Inputs.Between(tick, t.born) {
		t.window.Input(in.Tick, in.U)
	}
	t.born = tick
}

// startsFromPrior reports whether the target's window still has all of its readings.
func (t *Target) startsFromPrior() bool { return t.fromPrior && t.window.Tail() == t.born }

func (t *Target) readBy(sensor int) *readBy {
	for len(t.sensors) <= sensor {
		t.sensors = append(t.sensors, readBy{last: -1})
	}
	return &t.sensors[sensor]
}

func (t *Target) idleAfter() int64 { return max(idleTicks, idleGaps*t.gap) }

func (tr *Tracker) idle(t *Target) bool { return tr.present-t.lastRead > t.idleAfter() }

// catchUp brings a target's window to the present. It filters only once an estimate is asked for.
func (tr *Tracker) catchUp(t *Target) {
	if t.present == tr.present {
		return
	}
	for _, in := range tr.config.Inputs.Between(t.present, tr.present) {
		t.window.Advance(in.Tick)
		t.window.Input(in.Tick, in.U)
	}
	t.window.Advance(tr.present)
	t.present, t.shrunk = tr.present, false
}

// Input follows a change in the known input of a tick, which all targets share.
func (tr *Tracker) Input(k int64) {
	for _, t := range tr.targets {
		tr.followInput(t, k)
	}
}

func (tr *Tracker) followInput(t *Target, k int64) {
	k = max(k, t.window.Tail())
	if in := tr.config.Inputs.At(k); k <= t.present && in.Tick != peer.NoInput {
		t.window.Input(k, in.U)
	}
}
