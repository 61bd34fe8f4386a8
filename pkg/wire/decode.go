package wire

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/pack"
	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// ErrMalformed is the cause of every error of a [Decoder].
var ErrMalformed = pack.ErrMalformed

const (
	maxID     = 64
	maxReason = 4096
)

// Decoder reads messages into the memory of the one that it is given, which
// after an error holds nothing of use. The zero value is ready to use, by one
// goroutine at a time.
type Decoder struct {
	r       pack.Reader
	samples sample.Reader
}

// fields reads a map. It takes k, run and t itself and offers each other key to
// field, which returns whether it read the value.
func (d *Decoder) fields(data []byte, k *int64, run *uint32, t *float64, field func(key []byte) bool) {
	r := &d.r
	r.Reset(data)
	*k, *run, *t = NoTick, 0, 0
	for entries := r.Map(); entries > 0 && !r.Failed(); entries-- {
		switch key := r.Bytes(); {
		case string(key) == "k":
			if !r.Nil() {
				*k = int64(r.Uint(MaxTick) & math.MaxInt64)
			}
		case string(key) == "run":
			if !r.Nil() {
				*run = r.Uint32()
			}
		case string(key) == "t":
			if !r.Nil() {
				*t = r.Float()
			}
		case !field(key):
			r.Skip()
		}
	}
}

// Measurement decodes a map or a bare value, as MessagePack, JSON or plain text.
// A time with no zone is taken to be local.
func (d *Decoder) Measurement(data []byte, m *Measurement) error {
	s := sample.Sample{Values: m.Y, Variances: m.Var, Target: m.Target}
	err := d.samples.Read(data, "y", &s)
	*m = Measurement{K: s.K, Y: s.Values, Run: s.Run, T: s.Time.In(time.Local), Var: s.Variances, Target: s.Target}
	return err
}

// Input decodes the same forms as [Decoder.Measurement].
func (d *Decoder) Input(data []byte, m *Input) error {
	s := sample.Sample{Values: m.U}
	err := d.samples.Read(data, "u", &s)
	*m = Input{K: s.K, U: s.Values, Run: s.Run, T: s.Time.In(time.Local)}
	return err
}

// Estimate decodes a node's estimate.
func (d *Decoder) Estimate(data []byte, m *Estimate) error {
	if d.estimate(data, m); m.K == NoTick || len(m.X) == 0 || len(m.Var) != len(m.X) || len(m.Raw) != len(m.X) {
		d.r.Fail("an estimate needs k, and x, var and raw of one length")
	}
	return d.close(m.Outputs, m.OutputsVar)
}

// Tick decodes a message of [Subjects.Tick].
func (d *Decoder) Tick(data []byte, m *Estimate) error {
	if d.estimate(data, m); m.K == NoTick || len(m.X)+len(m.Var)+len(m.Raw) > 0 {
		d.r.Fail("the end of a tick needs k, and has no x")
	}
	return d.close(m.Outputs, m.OutputsVar)
}

func (d *Decoder) estimate(data []byte, m *Estimate) {
	r, old := &d.r, *m
	notes, last := remarks{faulty: old.Faulty[:0], unseen: old.Unseen[:0]}, remarks{reason: old.Reason, cause: old.Cause, target: old.Target}
	*m = Estimate{X: old.X[:0], Var: old.Var[:0], Raw: old.Raw[:0], Outputs: old.Outputs[:0], OutputsVar: old.OutputsVar[:0]}
	d.fields(data, &m.K, &m.Run, &m.T, func(key []byte) bool {
		switch string(key) {
		case "node":
			m.Node = r.Text(old.Node, maxID)
		case "x":
			m.X = r.Floats(m.X)
		case "var":
			m.Var = r.Floats(m.Var)
		case "raw":
			m.Raw = r.Floats(m.Raw)
		case "status":
			m.Status = Status(r.Text(string(old.Status), maxID))
		case "epoch":
			m.Epoch = r.Uint(math.MaxUint64)
		case "outlier":
			m.Outlier = r.Bool()
		case "method":
			m.Method = r.Text(old.Method, maxID)
		case "outputs":
			m.Outputs = r.Floats(m.Outputs)
		case "outputs_var":
			m.OutputsVar = r.Floats(m.OutputsVar)
		case "cov_xy":
			m.CovXY = r.Float()
		default:
			return d.remark(key, &notes, &last)
		}
		return true
	})
	m.Reason, m.Cause, m.Target, m.Faulty, m.Unseen = notes.reason, notes.cause, notes.target, notes.faulty, notes.unseen
}

// State decodes the centralized estimate or the truth.
func (d *Decoder) State(data []byte, m *State) error {
	old := *m
	notes, last := remarks{faulty: old.Faulty[:0], unseen: old.Unseen[:0]}, remarks{reason: old.Reason, cause: old.Cause, target: old.Target}
	*m = State{X: old.X[:0], Var: old.Var[:0], Outputs: old.Outputs[:0], OutputsVar: old.OutputsVar[:0]}
	d.fields(data, &m.K, &m.Run, &m.T, func(key []byte) bool {
		switch string(key) {
		case "x":
			m.X = d.r.Floats(m.X)
		case "var":
			m.Var = d.r.Floats(m.Var)
		case "status":
			m.Status = Status(d.r.Text(string(old.Status), maxID))
		case "method":
			m.Method = d.r.Text(old.Method, maxID)
		case "outputs":
			m.Outputs = d.r.Floats(m.Outputs)
		case "outputs_var":
			m.OutputsVar = d.r.Floats(m.OutputsVar)
		case "cov_xy":
			m.CovXY = d.r.Float()
		default:
			return d.remark(key, &notes, &last)
		}
		return true
	})
	m.Reason, m.Cause, m.Target, m.Faulty, m.Unseen = notes.reason, notes.cause, notes.target, notes.faulty, notes.unseen
	if m.K == NoTick || len(m.X) == 0 || len(m.Var) > 0 && len(m.Var) != len(m.X) {
		d.r.Fail("a state needs k and x, and any var must be as long as x")
	}
	return d.close(m.Outputs, m.OutputsVar)
}

// remark reads the value of a key into m, if it is one of m's. Text that is the same as
// in the last message, or in the spare memory of m's lists, is not allocated again.
func (d *Decoder) remark(key []byte, m, last *remarks) bool {
	switch r := &d.r; string(key) {
	case "reason":
		m.reason = r.Text(last.reason, maxReason)
	case "cause":
		m.cause = r.Text(last.cause, maxID)
	case "target":
		m.target = r.Text(last.target, MaxTarget)
	case "faulty":
		for entries := r.Map(); entries > 0 && !r.Failed(); entries-- {
			fault := extend(&m.faulty)
			fault.Sensor, fault.Kind = r.Text(fault.Sensor, maxID), r.Text(fault.Kind, maxID)
		}
		slices.SortStableFunc(m.faulty, func(a, b Fault) int { return strings.Compare(a.Sensor, b.Sensor) })
	case "unseen":
		for items := r.Array(); items > 0 && !r.Failed(); items-- {
			name := extend(&m.unseen)
			*name = r.Text(*name, maxReason)
		}
	default:
		return false
	}
	return true
}

// extend lengthens a list by one item, which keeps whatever the list's memory held.
func extend[T any](list *[]T) *T {
	at := len(*list)
	*list = slices.Grow(*list, 1)[:at+1]
	return &(*list)[at]
}

func (d *Decoder) close(outputs, variances []float64) error {
	if len(outputs) != len(variances) {
		d.r.Fail("outputs and outputs_var must be of one length")
	}
	return d.r.Close()
}
