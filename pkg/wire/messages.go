package wire

// NoTick is the K of a reading or an input that has none. Its tick then comes
// from the receiver's clock.
const NoTick = -1

// MaxTick is the highest K: the last whole number that every language can hold.
const MaxTick = 1 << 53

// Measurement is one sensor's reading: {k, t, y}, or y alone. It may also come as JSON.
type Measurement struct {
	K int64
	Y []float64 // NaN where a value is missing; empty if all are
	// Run tells one run of the plant from the next. Devices leave it 0.
	Run uint32
	// T is when the reading was taken, in Unix seconds; 0 if it does not say.
	T float64
	// Var is the variance of each value's noise, if the reading brings its own.
	Var []float64
	// Target names what was read, in a scenario with targets.
	Target string
}

// Input is the known input that led to tick K: {k, t, u}, or u alone. It may also
// come as JSON.
type Input struct {
	K   int64
	U   []float64 // NaN for a part that the message leaves to others
	Run uint32
	T   float64 // as in [Measurement]
}

// Status says how far an estimate can be relied on. Its variance holds in each.
type Status string

// The statuses.
const (
	// Converging is an estimate on its way to the steady state.
	Converging Status = "converging"
	// OK is an estimate as good as the design predicts.
	OK Status = "ok"
	// Degraded is one from a node that cannot estimate the whole state.
	Degraded Status = "degraded"
)

// Fault names a sensor that has gone bad. A message has them as a map from id to kind.
type Fault struct {
	Sensor string
	Kind   string // stuck, offset, drift or noisy
}

// Estimate is what a node publishes on each tick:
// {k, node, x, var, raw, status, epoch}, and the keys of the other fields when
// they are set.
type Estimate struct {
	K      int64
	Node   string
	X      []float64
	Var    []float64 // of each state's error
	Raw    []float64 // the paper's x̆, whose mean over the nodes is the Kalman estimate
	Status Status
	Epoch  uint64 // of the node's formation

	Reason  string // why the status is not OK
	Outlier bool   // the gate rejected this tick's reading
	Run     uint32

	T      float64 // the tick's time, in Unix seconds
	Method string  // consensus or forward
	// Outputs are the scenario's, if it has any, and OutputsVar their variances.
	Outputs, OutputsVar []float64
	// CovXY is the covariance of the errors of the states named x and y, if any are.
	CovXY float64

	Cause  string   // a short fixed word for Reason
	Faulty []Fault  // in the order of their ids
	Unseen []string // the states and outputs that no reading shows
	Target string   // in a scenario with targets
}

// State is the centralized estimate {k, x, var}, or the truth {k, x}.
type State struct {
	K   int64
	X   []float64
	Var []float64
	Run uint32

	// The centralized estimate has these as an [Estimate] does.
	T                   float64
	Method              string
	Outputs, OutputsVar []float64
	CovXY               float64
	Status              Status
	Reason, Cause       string
	Faulty              []Fault
	Unseen              []string
	Target              string
}
