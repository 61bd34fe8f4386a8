package estimator

import (
	"cmp"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
)

// Health says whether an estimate can be relied on. The zero value is healthy.
type Health struct {
	Unseen []int // the states that nothing has been observing
	// Seen goes with Unseen. Its orthonormal rows span the combinations of states that are
	// observed, such as the sum of two unseen ones. It is row-major.
	Seen   []float64
	Misfit bool // recent innovations do not fit the covariance
	// Unsettled says that the readings have yet to confirm the estimate, as at the start
	// or after a jump. It is also set with Ambiguous and with Learning.
	Unsettled bool
	// Ambiguous says that two explanations of the readings are about equally likely, and
	// give different estimates. The covariance then covers both.
	Ambiguous bool
	// Learning says that the noise which is being learned cannot be trusted yet.
	Learning bool
	// Faulty lists the sensors that the audit has named, in the order of their numbers.
	// The estimate allows for them, so they alone do not make it unreliable.
	Faulty []Fault
	// Mistuned lists the given noise that the readings show to be far off.
	Mistuned []Mistuning
}

// FaultKind says how a sensor has gone bad.
type FaultKind string

// The kinds of fault.
const (
	Stuck  FaultKind = "stuck"  // it repeats one value
	Offset FaultKind = "offset" // it has a constant error
	Drift  FaultKind = "drift"  // it has an error that changes
	Noisy  FaultKind = "noisy"  // its noise has grown
)

// Fault is a sensor that the audit has named.
type Fault struct {
	Sensor int
	Row    int // the first of its rows that is bad
	Kind   FaultKind
	// Size is in the row's own unit: the value at which it sticks, its present error, or
	// the standard deviation of its noise.
	Size float64
}

// Mistuning is a given noise variance that does not fit the readings.
type Mistuning struct {
	Sensor int     // whose R it is, or −1 for the model's Q
	Index  int     // the sensor's row, or the state
	Factor float64 // the variance that would fit, over the one that is given
}

// set makes h the health of s, in the memory of its own lists.
func (h *Health) set(a *audit.Auditor, s *audit.State) {
	found := a.Health(s)
	*h = Health{
		Misfit: found.Misfit, Unsettled: found.Unsettled || found.Ambiguous || found.Learning, Ambiguous: found.Ambiguous, Learning: found.Learning,
		Unseen: found.Unseen, Seen: a.Seen(), Faulty: h.Faulty[:0], Mistuned: h.Mistuned[:0],
	}
	kinds := [...]FaultKind{audit.Stuck: Stuck, audit.Offset: Offset, audit.Drift: Drift, audit.Noisy: Noisy}
	for _, f := range found.Faulty {
		sensor, row := a.Owner(f.Row)
		if at, named := slices.BinarySearchFunc(h.Faulty, sensor, func(f Fault, sensor int) int { return cmp.Compare(f.Sensor, sensor) }); !named {
			h.Faulty = slices.Insert(h.Faulty, at, Fault{Sensor: sensor, Row: row, Kind: kinds[f.Kind], Size: f.Size})
		}
	}
	for _, m := range found.Mistuned {
		if m.Row < 0 {
			h.Mistuned = append(h.Mistuned, Mistuning{Sensor: -1, Index: m.State, Factor: m.Factor})
		} else if sensor, row := a.Owner(m.Row); sensor >= 0 {
			h.Mistuned = append(h.Mistuned, Mistuning{Sensor: sensor, Index: row, Factor: m.Factor})
		}
	}
}

// trimmed has nil for each list that is empty.
func (h Health) trimmed() Health {
	if len(h.Unseen) == 0 {
		h.Unseen, h.Seen = nil, nil
	}
	if len(h.Faulty) == 0 {
		h.Faulty = nil
	}
	if len(h.Mistuned) == 0 {
		h.Mistuned = nil
	}
	return h
}
