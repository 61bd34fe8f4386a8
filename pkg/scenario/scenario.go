// Package scenario reads a scenario file into a validated model and graph.
//
// The file is YAML or JSON; docs/reference/scenario.md describes it. Whatever is wrong
// with one comes back as an [*Error].
package scenario

import (
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/formula"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Scenario is a validated scenario file, with every default filled in and a
// continuous-time model already discretised.
type Scenario struct {
	Name   string
	Source string        // the file or built-in example that it came from
	Files  []string      // the matrix files that it names, as they were opened
	Period time.Duration // 0 is lock-step
	States []string

	Network   estimator.Network
	Positions [][]float64 // per sensor; nil where none is given
	Options   estimator.Options
	Gate      float64    // in standard deviations; 0 is the default, or no gate with NoAudit
	Feedback  *mat.Dense // u = −Feedback·x in simulation; may be nil

	// Step is the time in a tick as the file states it: dt, or else the period, and
	// 0 if it gives neither. Period is the pace, which a command may change.
	Step time.Duration
	// Continuous says that the model holds for ticks of that length only: it was
	// discretised, or its f uses dt.
	Continuous bool

	Clock      Clock
	JSONStream bool              // each estimate is also published as JSON
	Sources    map[string]Source // by sensor id, for those that have one
	Outputs    []Output

	NoAudit  bool                // the file says audit: false
	Reported map[string]Reported // by sensor id, for those whose readings bring their own noise
	Inputs   []Input             // one for each known input, or none if the file does not name them
	Angles   []Angle             // the states that are published within one turn
	Targets  *Targets            // nil if the network watches one system

	// Auto names the values that the file leaves to be learned, as "model.Q". If there are
	// any, it has no numbers with which to simulate a plant.
	Auto []string
	// Learn says that the noise which the file gives is only a first guess.
	Learn bool

	written
}

// written is what the file says beyond the network that it describes.
type written struct {
	scope    formula.Scope // the names that every formula may use
	plant    statedPlant
	stated   []statedNoise // of each sensor
	typedR   *mat.Dense    // the joint R, if it is full, before its rounding is mended
	checksum uint64        // of the network's matrices as they were read
}

// Clock says where ticks come from.
type Clock string

// The clocks. The zero value is ClockAuto.
const (
	ClockAuto    Clock = "auto"    // the counter where readings carry k, else the wall
	ClockCounter Clock = "counter" // the k that the plant or all devices share
	ClockWall    Clock = "wall"    // Unix time in periods
)

// Source says where a device publishes a sensor's readings.
type Source struct {
	// Subject is in NATS's spelling, also if the file gives an MQTT topic, with a * for
	// {target}. It is empty for a topic with a space, which only an MQTT broker can carry.
	Subject string
	Fields  []string // one per row, as a.b.c; none if the body is the reading
	Time    string   // the field with the timestamp, if any

	Topic  string      // the MQTT topic as the file spells it, if it gives one
	Where  []Condition // a message is this source's only if it meets them all
	Target string      // the field with the target's id, if the subject does not hold it
}

// Condition says that a field of a message, as a.b.c, has a value, as text.
type Condition struct {
	Field, Value string
}

// Reported says where a sensor's readings bring their own noise.
type Reported struct {
	Fields []string // a message's fields or a log's columns: one per row, or one for all
	SD     bool     // they hold standard deviations, not variances
}

// Input is one of the model's known inputs.
type Input struct {
	Name   string
	Source *Source // nil if it comes with the others, on the input subject
	Sum    bool    // it is an increment: added up within a tick, and never held
}

// Angle is a state that is published within half a turn of 0.
type Angle struct {
	State int
	Turn  float64 // 2π or 360
}

// Targets says that each id in the readings has its own copy of the model.
type Targets struct {
	Names  []string      // the only ids that are taken; nil takes any
	Forget time.Duration // a target that no sensor has read for this long is dropped
	// Simulated is how many a simulated plant has at a time, unless they are listed. 0 is 10.
	Simulated int
}

// Output is a quantity that the user wants to see: C x + Offset, or H(x) + Offset.
type Output struct {
	Name, Unit string
	C          []float64 // with H, its linearisation at x0
	H          estimator.Function
	Offset     float64
}

// Explain attributes an error from designing the scenario's filter to its
// file. The result is an [*Error] that wraps err, or nil if err is nil.
func (s *Scenario) Explain(err error) error {
	if err == nil {
		return nil
	}
	return inFile(s.Source, err)
}
