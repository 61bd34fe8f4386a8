package estimator

// Health says whether an estimate can be relied on. The zero value is healthy.
type Health struct {
	Unseen    []int // the states that nothing has been observing
	Misfit    bool  // recent innovations do not fit the covariance
	Unsettled bool  // the error is still far above where these readings will bring it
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
	Row    int // the row of the sensor that is worst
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
