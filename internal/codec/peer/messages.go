// Package peer has the messages that kalmesh's own processes exchange. Unlike
// those of package wire they are no promise to other programs: each is a
// MessagePack array that starts with a version, which changes with the layout.
package peer

import (
	"hash/crc32"
	"slices"
)

// Header says which network and moment a message belongs to.
type Header struct {
	Model uint32 // a fingerprint of the model and the options
	Run   uint32
	Tick  int64
}

// Clock is where a node's ticks come from.
type Clock uint8

// The clocks.
const (
	Undecided Clock = iota
	Counter
	Wall
	// WallBehind is the wall clock of a node that has lately heard one ahead of it. Its
	// messages may look late when it is their ticks that are wrong.
	WallBehind
	// WallDisputed is one that has jumped when the neighbours' have not. Its ticks are wrong,
	// even where a slow link makes them look right.
	WallDisputed
)

// Delta is a node's one message per tick and round. With a negative tick it only
// answers a link request.
type Delta struct {
	Header
	Clock     Clock
	Age       uint8 // how long ago the tick was first heard of, in sixteenths of a period
	Round     int
	Formation uint32 // 0 for none
	Digest    uint32 // of the sender's records
	Held      HeldInputs

	// The consensus engine's part. It has no values while that does not run.
	Inputs uint32 // a checksum of the known inputs since the formation began
	Loss   uint8  // lately seen at or near the sender, on a log scale
	Excess uint8  // the sender's variance beyond the steady state, on a log scale
	Doubt  int    // for how many more hops the estimates that rest on the sender's are not ok
	Values []float64
	// Missed has an entry per neighbour in the formation. Bit t is set if the
	// sender did not apply that neighbour's Δ on tick Tick−1−t.
	Missed []uint64

	Forward Forward
	// Targets is an encoded [TargetNews], in a scenario with targets.
	Targets []byte
}

// Forward is the forwarding engine's part of a Delta.
type Forward struct {
	// Session changes whenever the sender has forgotten the readings that it had.
	// It is 0 while the engine does not run, and then nothing else here is sent.
	Session uint32
	// Listing is a checksum of the sensors that its scenario lists. Among nodes that agree
	// in it, a reading may name its sensor by its place.
	Listing uint32
	Depth   int // how many ticks back it can still use a reading
	// Uncertainty is the mean log₂ variance at that depth, in sixteenths above −1024. It is
	// the highest there is while the sender is still learning its noise.
	Uncertainty uint16
	Readings    Readings
	// Acks has an entry per neighbour that has lately sent readings: a hash of its id in the
	// high half, and in the low one bit t for its message t+1 rounds before this one.
	Acks []uint64
	// The estimate of the tick before, where readings may not be passed on.
	X, Covariance []float64
	Doubt         int // for how many ticks an estimate that takes that one in is not ok
}

// Reset empties d and keeps its memory.
func (d *Delta) Reset() {
	f := &d.Forward
	*d = Delta{
		Values: d.Values[:0], Missed: d.Missed[:0], Targets: d.Targets[:0],
		Forward: Forward{Readings: f.Readings[:0], Acks: f.Acks[:0], X: f.X[:0], Covariance: f.Covariance[:0]},
	}
}

// CopyFrom makes d a copy of other, in d's own memory.
func (d *Delta) CopyFrom(other *Delta) {
	own, f, from := *d, &d.Forward, &other.Forward
	*d = *other
	d.Values, d.Missed = refill(own.Values, other.Values), refill(own.Missed, other.Missed)
	d.Targets = refill(own.Targets, other.Targets)
	f.Readings, f.Acks = refill(own.Forward.Readings, from.Readings), refill(own.Forward.Acks, from.Acks)
	f.X, f.Covariance = refill(own.Forward.X, from.X), refill(own.Forward.Covariance, from.Covariance)
}

func refill[T any](memory, items []T) []T { return append(memory[:0], items...) }

// Gossip is what a node tells its neighbours when something has changed. They
// pass on the records and the formation.
type Gossip struct {
	Header
	Leaving   bool
	Records   []Record
	Formation *Formation
	Hint      *Hint
	Inputs    []Input // for neighbours that hold an older one
}

// Hint is an estimate for neighbours whose own is worse. With no X it is the
// model's prior, placed at that tick.
type Hint struct {
	Belief
	Consensus bool // it is a running formation's
	// Snapshot stands in place of the belief where the sender knows more than that: learned
	// noise, hidden states or faults. Doubtful says that it rests on a checkpoint.
	Snapshot []byte
	Doubtful bool
}

// Sensor is what a node measures. C and R are row-major, and empty for a relay.
type Sensor struct {
	ID      string
	C, R    []float64
	Formula string // in place of C, which is then zeros
	Angle   []bool
	Rows    []Row // none if all are plain
}

// Equal reports whether two descriptions are the same.
func (s Sensor) Equal(other Sensor) bool {
	return s.ID == other.ID && s.Formula == other.Formula &&
		slices.Equal(s.C, other.C) && slices.Equal(s.R, other.R) && slices.Equal(s.Angle, other.Angle) && slices.Equal(s.Rows, other.Rows)
}

// Key names the sensor in a [Reading].
func (s Sensor) Key() uint32 {
	var c Codec
	c.w.Reset()
	c.writeSensor(&s)
	return crc32.ChecksumIEEE(c.w.Message())
}

// Record is what a node says of itself. The scenario file stands for version 0.
type Record struct {
	Sensor
	Version   uint64
	Tick      int64  // on which it was written
	Asked     uint64 // the version at which the node last asked for a new formation
	Epoch     uint64 // the highest that it knew of
	Links     []Neighbor
	Objection Objection
}

// Objection is a node's word that the paper's assumptions do not hold for it.
type Objection struct {
	Ground Ground
	Since  int64 // the first tick on which they did not
	// Suspect says that the node's readings do not fit its estimate at present. It is
	// set only where the network may not forward.
	Suspect bool
}

// Ground is the reason for an Objection.
type Ground uint8

// The grounds.
const (
	NoObjection Ground = iota
	IrregularReadings
	ContradictedPrior
	SlowLinks
	LateInput
	Misfit // its readings are not what the model says
)

// Neighbor is a link that works, as one end sees it.
type Neighbor struct {
	ID     string
	Weight float64
}

// Formation is a membership, its design and its start.
type Formation struct {
	ID       uint32
	Epoch    uint64
	Proposer string
	Plan     []byte   // encoded, so that a known one need not be decoded
	Asked    []uint64 // by each member, as the proposer knew it
	Terms
}

// Terms say how a formation estimates: by consensus from a seed or, with no loop,
// from the readings themselves.
type Terms struct {
	Loop   []float64
	Reason Reason // why there is no loop
	Seed   Belief // only its tick, if there is none
}

// Reason says why a consensus does not run. The zero value is none.
type Reason struct {
	Obstacle Obstacle
	Text     string // for people
}

// Obstacle is the kind of a Reason.
type Obstacle uint8

// The obstacles.
const (
	NoObstacle   Obstacle = iota
	Requested             // the scenario asks for forwarding
	Nonlinear             // the model, or a sensor
	VaryingNoise          // it is learned, has a slow part, or comes with each reading
	NoSensors             // the scenario lists none
	Irregular             // the readings are, or have lately been
	Objected              // a member objects
	FaultySensor          // the audit has named one
	Designing             // the design is about to be ready
	SlowDesign            // it takes too long to wait for
	NoDesign              // there is none, or it is worse than forwarding
	Undetectable          // the members cannot detect the state
	NoSeed                // the proposer's estimate is not fit to start from
)

// Plan is the members of a formation and the links between them.
type Plan struct {
	Members []Sensor
	Links   []Link
}

// Link joins two members, by their index.
type Link struct {
	From, To int
	Weight   float64
}

// Belief is an estimate at a tick, with the covariance of its error.
type Belief struct {
	Tick       int64
	X          []float64
	Covariance []float64
}

// Greeting is the purpose of a Hello.
type Greeting uint8

// The greetings.
const (
	LinkRequest Greeting = iota // a neighbour asks to be listened to, and answered
	Claim                       // a process says that it has this id
	RollCall                    // the plant asks for a Report
	Refusal                     // a link request came from another model
)

// Hello introduces someone to a node.
type Hello struct {
	Greeting Greeting
	From     string
	Model    uint32
	Identity string // what Model stands for, in a LinkRequest or a Refusal
	Token    uint64 // a claimant's start time, or the plant's run
}

// Report is what the plant and the observer need to know of a node, or the
// plant of the observer.
type Report struct {
	Sensor
	Offset   []float64
	Model    uint32
	Identity string // what Model stands for
	Answers  uint32 // the run whose roll call the sender has heard
	Ready    bool   // it hears all its neighbours
	Leaving  bool
	Epoch    uint64 // of its formation
	Members  int
	Edges    int // the links between them
	Outliers uint64
	Links    []LinkHealth
}

// LinkHealth is one link as a node sees it.
type LinkHealth struct {
	ID       string
	Delivery float64 // the share of recent messages that came in time; NaN if not known
	Used     bool    // by the node's formation
}
