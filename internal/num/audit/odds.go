package audit

// Every judgement of the audit rests on the numbers in this file.

// Costs are −ln of how likely an event is on a given reading. An explanation is adopted
// only if it raises the log-likelihood by more than its cost.
const (
	eventCost  = 16   // 10⁻⁷: a jump, a manoeuvre, or a sensor that goes bad
	wildCost   = 8    // 3·10⁻⁴: one wild reading, which is as likely as one at 4 sd
	repairCost = 4    // 2%: a bad sensor comes right
	priorCost  = 3    // 5%: a state that no reading has confirmed is wrong
	stuckCost  = 20.7 // 10⁻⁹: a run of equal values that is rarer than this is a stuck sensor
	// Explanations whose odds are within 150 to 1 cannot be told apart.
	tieCost = 5
	// No explanation is quite the truth, so it takes odds of 20,000 to 1 to rule one out for good.
	ruledOutCost = 10
	// A running statistic calls for an audit at odds of 20,000 to 1.
	alarmLevel = 10
)

// Distances, in standard deviations.
const (
	// DefaultGate is where a reading becomes an outlier. By chance, 2 in 10⁹ do.
	DefaultGate = 6
	// A sensor is named once its error is twice what its noise allows.
	namingDistance = 2
	// An offset within the noise is part of any real sensor, and is not worth a state.
	slightDistance = 1
	// Two estimates, or an offset and 0, differ beyond doubt at this distance.
	certainDistance = 3
)

// Counts of readings, or of steps. A step is a tick with a reading or a new input.
const (
	// Outliers count as a passing glitch until they have lasted this long. Those of real
	// motes last up to 7 readings.
	glitchLength = 8
	// The audit looks this far back, and the learning this far. Large networks have as
	// much evidence in fewer steps, so the readings are bounded too.
	auditSteps, auditReadings       = 256, 8192
	learningSteps, learningReadings = 1024, 65536
	// A sensor's usual error is its mean over this many readings.
	longHistory = 4 * learningSteps
	// A slower wander could not be told from the bias, and would tie the estimate too
	// loosely to the readings.
	longestWander = 64
	// Each step adds four to the budget of steps that the audit may filter again, which bounds
	// its mean cost. It may save up enough for a few investigations over its whole horizon.
	stepsPerStep, mostBudget = 4, 32 * auditSteps
	// The prior is checked against one with 100 times its variance, for 32 steps at most.
	vaguerPrior, priorSteps = 100, 32
	// The sizes of faults are estimated anew this often.
	reviewSteps = 64
)

// Real errors have long tails. These are the degrees of freedom of Student's t for the
// biases of sensors that are alike, and for the wander of one that is named (see weighWander).
const biasTails, wanderTails = 2, 16

// wrongNoise is the factor by which a given variance must be off to be reported.
const wrongNoise = 10
