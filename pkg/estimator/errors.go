package estimator

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// The reasons why a network has no design. Match them with [errors.Is].
var (
	// ErrInvalid is a network or an option that makes no sense.
	ErrInvalid = errors.New("invalid network")
	// ErrUndetectable is a plant with an unstable mode that no sensor sees.
	ErrUndetectable = control.ErrUndetectable
	// ErrUnsynchronizable is a plant on which the nodes cannot be made to agree.
	ErrUnsynchronizable = errors.New("the nodes cannot synchronise")
	// ErrIllConditioned is a polynomial form that rounding would ruin.
	ErrIllConditioned = errors.New("the polynomial form is too ill-conditioned for this plant")
)

// MaxRounds is the most exchanges per tick.
const MaxRounds = 64

func invalid(cause string) error { return fmt.Errorf("%w: %s", ErrInvalid, cause) }

// shaped reports whether a is finite and of the given size.
func shaped(a *mat.Dense, rows, cols int) bool {
	if a == nil {
		return false
	}
	r, c := a.Dims()
	return r == rows && c == cols && linalg.Finite(a)
}

func optionalVector(v []float64, size int) bool {
	return v == nil || len(v) == size && !slices.ContainsFunc(v, notFinite)
}

func notFinite(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }

func (m Model) validate() error {
	if m.A == nil || m.A.IsEmpty() {
		return invalid("A is missing")
	}
	n := m.States()
	switch {
	case !shaped(m.A, n, n):
		return invalid("A must be square and finite")
	case !shaped(m.Q, n, n):
		return invalid("Q must be finite and of A's size")
	case m.B != nil && !shaped(m.B, n, m.Inputs()):
		return invalid("B must be finite, with a row per state")
	case m.P0 != nil && !shaped(m.P0, n, n):
		return invalid("P0 must be finite and of A's size")
	case !optionalVector(m.X0, n):
		return invalid("X0 must be finite, with a value per state")
	}
	return cmp.Or(validateCovariance("Q", m.Q), validateCovariance("P0", m.P0))
}

// validateCovariance accepts nil, and asymmetry at the level of rounding.
func validateCovariance(name string, cov *mat.Dense) error {
	if cov == nil {
		return nil
	}
	if !sameCovariance(cov, cov.T()) {
		return invalid(name + " must be symmetric")
	}
	if _, err := linalg.Root(cov); err != nil {
		return invalid(name + " must have no negative variance in any direction")
	}
	return nil
}

// sameCovariance compares each entry at the scale of its two variances.
func sameCovariance(a *mat.Dense, b mat.Matrix) bool {
	size, _ := a.Dims()
	floor := 1e-14 * mat.Max(a)
	for i := range size {
		for j, v := range a.RawRowView(i) {
			if w := b.At(i, j); v != w && math.Abs(v-w) > 1e-6*math.Sqrt(math.Abs(a.At(i, i)*a.At(j, j)))+floor {
				return false
			}
		}
	}
	return true
}

// validateSensing checks all but the links.
func (net Network) validateSensing() error {
	if err := net.validate(); err != nil {
		return err
	}
	for _, s := range net.Sensors {
		if err := s.validate(net.States()); err != nil {
			return err
		}
	}
	return net.validateJointNoise()
}

func (s Sensor) validate(states int) error {
	p := s.Rows()
	switch {
	case s.H != nil && p == 0:
		return invalid("sensor " + s.ID + " needs a C beside its H, with a row per value: its linearisation, or zeros")
	case s.Slow != nil && len(s.Slow) != p, s.Unknown != nil && len(s.Unknown) != p:
		return invalid("Slow and Unknown of sensor " + s.ID + " must have an entry per row")
	case s.Angle != nil && len(s.Angle) != p, s.Degrees != nil && len(s.Degrees) != p:
		return invalid("Angle of sensor " + s.ID + " must have an entry per row")
	case s.Every < 0:
		return invalid("Every of sensor " + s.ID + " must not be negative")
	case !(s.Dropout >= 0 && s.Dropout < 1):
		return invalid("Dropout of sensor " + s.ID + " must be at least 0 and below 1")
	case p == 0:
		return nil
	case !shaped(s.C, p, states) || !shaped(s.R, p, p) || !optionalVector(s.Offset, p):
		return invalid("sensor " + s.ID + " needs a finite C with a column per state, and R and an offset to match its rows")
	}
	return validateCovariance("R of sensor "+s.ID, s.R)
}

func (net Network) validateJointNoise() error {
	if net.R == nil {
		return nil
	}
	if !shaped(net.R, net.Rows(), net.Rows()) {
		return invalid("R must be finite and square, over all sensors' rows")
	}
	at := 0
	for _, s := range net.Sensors {
		end := at + s.Rows()
		if end > at && !sameCovariance(s.R, net.R.Slice(at, end, at, end)) {
			return invalid("R of sensor " + s.ID + " must equal its diagonal block of the network's R")
		}
		at = end
	}
	return validateCovariance("R", net.R)
}

func (net Network) validateLinks() error {
	m := len(net.Sensors)
	if m == 0 {
		return invalid("there are no sensors")
	}
	seen := make(map[[2]int]bool, len(net.Links))
	for _, l := range net.Links {
		ends := [2]int{min(l.From, l.To), max(l.From, l.To)}
		if ends[0] < 0 || ends[1] >= m || l.From == l.To || seen[ends] || l.Weight <= 0 || notFinite(l.Weight) {
			return invalid(fmt.Sprintf("link %d-%d must join two sensors, once, with a positive weight", l.From, l.To))
		}
		seen[ends] = true
	}
	return nil
}

func (o Options) validate() error {
	switch {
	case !slices.Contains([]Method{"", MethodAuto, MethodConsensus, MethodForward}, o.Method):
		return invalid("unknown method " + string(o.Method))
	case !slices.Contains([]Tuning{"", TuningBest, TuningPaper}, o.Tuning):
		return invalid("unknown tuning " + string(o.Tuning))
	case !slices.Contains([]Form{"", FormAuto, FormFull, FormReduced, FormPolynomial}, o.Form):
		return invalid("unknown form " + string(o.Form))
	case o.Sync == SyncCustom && o.Synchronizer == nil:
		return invalid("sync custom needs a Synchronizer")
	case !slices.Contains([]Sync{"", SyncAuto, SyncStatic, SyncFiltered, SyncCustom}, o.Sync):
		return invalid("unknown sync " + string(o.Sync))
	case o.Rounds < 0 || o.Rounds > MaxRounds:
		return invalid(fmt.Sprintf("rounds must be from 1 to %d", MaxRounds))
	case !(o.Zeta >= 0 && o.Zeta < 1):
		return invalid("zeta must be at least 0 and below 1")
	case !(o.Loss >= 0 && o.Loss < 1):
		return invalid("loss must be at least 0 and below 1")
	}
	return nil
}

// maxWindow is far more ticks than any reading is late by.
const maxWindow = 1 << 20

func (o WindowOptions) validate() error {
	switch {
	case o.Length < 0 || o.Length > maxWindow:
		return invalid(fmt.Sprintf("the window's length must be from 1 to %d", maxWindow))
	case o.Gate < 0 || notFinite(o.Gate):
		return invalid("the gate must be finite and not negative")
	}
	return nil
}
