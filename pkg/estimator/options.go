package estimator

// Method says what the nodes send each other.
type Method string

// The methods. The zero value is MethodAuto.
const (
	MethodAuto      Method = "auto"      // consensus where the paper's assumptions hold, else forwarding
	MethodConsensus Method = "consensus" // a message that does not grow with the network
	MethodForward   Method = "forward"   // the readings themselves
)

// Tuning says how the consensus gain and the published estimate are chosen.
type Tuning string

// The tunings. The zero value is TuningBest.
const (
	TuningBest  Tuning = "best"  // tuned loop and minimum-variance readout
	TuningPaper Tuning = "paper" // the paper's gain, and its Remark 7 in the full form
)

// Form says what a node keeps and sends.
type Form string

// The forms. The zero value is FormAuto.
const (
	FormAuto       Form = "auto"       // the smaller message of full and reduced
	FormFull       Form = "full"       // Algorithm 1: one number per measurement row
	FormReduced    Form = "reduced"    // Algorithm 1 transposed: one number per state
	FormPolynomial Form = "polynomial" // Algorithm 2 as printed
)

// Sync names a synchronisation protocol.
type Sync string

// The protocols. The zero value is SyncAuto.
const (
	SyncAuto     Sync = "auto" // static, or filtered if the plant needs it
	SyncStatic   Sync = "static"
	SyncFiltered Sync = "filtered"
	SyncCustom   Sync = "custom" // what a design reports for [Options.Synchronizer]
)

// Options are the choices in a design. The zero value is the default.
type Options struct {
	// Method is for whoever runs the nodes: a [Design] is always one for consensus.
	Method Method
	Tuning Tuning
	Form   Form
	Sync   Sync
	// Rounds is the number of exchanges per tick; 0 means 1.
	Rounds int
	// Zeta is the paper's ζ, for TuningPaper; 0 means (μₘ−μ₂)/(μₘ+μ₂).
	Zeta float64
	// Loss is the probability that a message is lost, each direction on its
	// own. The gain is chosen, and checked, to be mean-square stable under it.
	Loss float64
	// Synchronizer, if set, chooses the loop in place of Tuning and Sync.
	Synchronizer Synchronizer
}
