// Package monitor keeps a picture of a running network, as an observer sees it
// from the estimate streams.
package monitor

import (
	"time"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Snapshot is the network at one tick. It shares no memory that its maker goes
// on changing. A number that is not known is NaN, and an absent vector is nil.
type Snapshot struct {
	Scenario string
	States   []string
	Outputs  []Output
	Plane    []int         // the two states that place the target on a map, if any do
	Period   time.Duration // 0 is lock-step

	// Tick is the tick of Truth and Central, and 0 before the first. It should
	// be the latest that the live nodes have all published, because only
	// estimates of one tick can be compared. It falls when a new run begins.
	Tick  int64
	Ticks int64     // how many the run has had
	Time  time.Time // of the tick
	// Wall says that the ticks count periods since 1970, so that people know them by their time.
	Wall bool
	// Silence is how long ago the tick was observed, or the monitor began. Once
	// the next is overdue the streams are Stopped, and every node is Down.
	Silence time.Duration
	Stopped bool

	Truth, TruthOutputs []float64 // nil with real readings
	Central             Estimate
	CentralStatus       Status // empty before the first tick
	CentralReason       string
	// Q is each state's process noise, as a variance, if that is learned.
	Q []float64
	// Real says that the readings are not simulated, as far as can be told yet.
	Real bool
	// Faulty lists the sensors that count as faulty, in the order of the nodes.
	Faulty []wire.Fault

	// With targets, Truth is nil and the filters have no X until [Snapshot.Follow] has
	// chosen one. Their errors are means over those that are being read.
	HasTargets       bool
	Targets          []Target // in the order of their ids
	Followed         string
	RefusedTargets   uint64 // readings whose target was not listed, or found no room
	simulatedTargets bool

	Nodes  []Node // the scenario's in file order, then those that joined
	Links  []Link
	Events []Event // the recent ones, oldest first
}

func (s Snapshot) hasTruth() bool { return s.Truth != nil || s.simulatedTargets }

// Output names one of the scenario's.
type Output struct{ Name, Unit string }

// Estimate is a filter's view of the state, and how good that has been.
type Estimate struct {
	X     []float64
	Var   []float64 // per state
	CovXY float64   // between the errors in the Plane

	Outputs, OutputsVar []float64

	// MSE is the recent mean squared distance to the truth. Without a truth it
	// is the distance to the central estimate, and NaN for that one itself.
	MSE float64
	// PredictedMSE is the trace of the error covariance that the filter claims.
	PredictedMSE float64

	Doubts
}

// Node is one sensor or relay, listed in the scenario or not.
type Node struct {
	ID       string
	Position []float64 // nil where none is given
	Relay    bool

	Status Status
	Reason string // why it is degraded or down
	Epoch  uint64 // of its formation
	Method string // consensus or forward; empty before its first estimate

	Tick int64 // of Estimate; 0 before the first
	Estimate
	// Distance is the recent RMS distance from the central estimate, with each state in
	// units of that estimate's standard deviation. So it adds no figures of different units.
	Distance float64
	Fault    string // the kind, if its own sensor counts as faulty
	Noise    Noise
	Outliers uint64 // readings that the gate has rejected
	Device   Device // zero for a relay

	flagged uint64 // its estimates that had the outlier flag
}

// Noise is a sensor's, for each row. Its lists are replaced, never changed.
type Noise struct {
	// SD is the white noise's standard deviation, as the central filter has it. It is NaN
	// until there is word of one that the scenario leaves open.
	SD      []float64
	Learned []bool
	Rows    []estimator.RowNoise // nil unless some noise is learned or has a slow part
}

// Device is the source of a node's readings.
type Device struct {
	actor.DeviceStats
	Age       float64 // of its last reading, in seconds; NaN if none has come
	PerSecond float64 // its recent rate of readings
	Overdue   bool    // it has missed several in a row
}

// Status is a node's condition.
type Status string

// A node publishes the first three; it is Down when it publishes nothing. A target is
// Idle when no sensor has read it lately.
const (
	Converging Status = "converging"
	OK         Status = "ok"
	Degraded   Status = "degraded"
	Down       Status = "down"
	Idle       Status = "idle"
)

// Link joins the nodes with ids A and B, in both directions.
type Link struct {
	A, B        string
	Delivery    float64 // the share of recent messages that arrived, 0 to 1
	InFormation bool    // whether the current formation uses it
}

// Event is a change in the network.
type Event struct {
	Tick int64
	Time time.Time
	Kind EventKind
	Text string // one plain line
}

// EventKind says what changed.
type EventKind string

// The kinds of Event.
const (
	EventJoin       EventKind = "join"
	EventLeave      EventKind = "leave"
	EventFormation  EventKind = "formation"
	EventMethod     EventKind = "method"
	EventDegraded   EventKind = "degraded"
	EventRecovered  EventKind = "recovered"
	EventOK         EventKind = "ok" // after converging
	EventConverging EventKind = "converging"
	EventFault      EventKind = "fault"   // a sensor is named
	EventCleared    EventKind = "cleared" // and no longer is
	EventUnseen     EventKind = "unseen"
	EventSeen       EventKind = "seen"
	EventRun        EventKind = "run" // the plant began a run
)
