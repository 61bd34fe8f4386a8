package wire

import "github.com/kalmesh/kalmesh/internal/codec/pack"

// Encoder writes messages. What it returns is valid until its next call. The
// zero value is ready to use, by one goroutine at a time.
type Encoder struct{ w pack.Writer }

// begin starts a map with its tick, its run, its time, and the count of other keys.
func (e *Encoder) begin(k int64, run uint32, t float64, keys int) *pack.Writer {
	e.w.Reset()
	e.w.Map(keys + count(k != NoTick) + count(run != 0) + count(t != 0))
	if k != NoTick {
		e.w.Key("k").Int(k)
	}
	if run != 0 {
		e.w.Key("run").Uint(uint64(run))
	}
	if t != 0 {
		e.w.Key("t").Float(t)
	}
	return &e.w
}

func count(present bool) int {
	if present {
		return 1
	}
	return 0
}

func countResults(method string, outputs []float64, covXY float64) int {
	return count(method != "") + 2*count(len(outputs) > 0) + count(covXY != 0)
}

// endWithResults writes the keys that a node's estimate and the central one share.
func (e *Encoder) endWithResults(method string, outputs, variances []float64, covXY float64) []byte {
	e.optional("method", method)
	if len(outputs) > 0 {
		e.w.Key("outputs").Floats(outputs)
		e.w.Key("outputs_var").Floats(variances)
	}
	if covXY != 0 {
		e.w.Key("cov_xy").Float(covXY)
	}
	return e.w.Message()
}

// remarks are the keys that say what an estimate is of, and what is wrong with it.
type remarks struct {
	reason, cause, target string
	faulty                []Fault
	unseen                []string
}

func (r *remarks) count() int {
	return count(r.reason != "") + count(r.cause != "") + count(r.target != "") + count(len(r.faulty) > 0) + count(len(r.unseen) > 0)
}

func (e *Encoder) remarks(r *remarks) {
	e.optional("reason", r.reason)
	e.optional("cause", r.cause)
	e.optional("target", r.target)
	if len(r.faulty) > 0 {
		e.w.Key("faulty").Map(len(r.faulty))
		for _, fault := range r.faulty {
			e.w.Key(fault.Sensor).Text(fault.Kind)
		}
	}
	if len(r.unseen) > 0 {
		e.w.Key("unseen").Array(len(r.unseen))
		for _, name := range r.unseen {
			e.w.Text(name)
		}
	}
}

func (e *Encoder) optional(key, text string) {
	if text != "" {
		e.w.Key(key).Text(text)
	}
}

// Measurement encodes m.
func (e *Encoder) Measurement(m *Measurement) []byte {
	e.begin(m.K, m.Run, m.T, 1+count(len(m.Var) > 0)+count(m.Target != "")).Key("y").Floats(m.Y)
	if len(m.Var) > 0 {
		e.w.Key("var").Floats(m.Var)
	}
	e.optional("target", m.Target)
	return e.w.Message()
}

// Input encodes m.
func (e *Encoder) Input(m *Input) []byte {
	e.begin(m.K, m.Run, m.T, 1).Key("u").Floats(m.U)
	return e.w.Message()
}

// Estimate encodes m.
func (e *Encoder) Estimate(m *Estimate) []byte {
	r := remarks{m.Reason, m.Cause, m.Target, m.Faulty, m.Unseen}
	w := e.begin(m.K, m.Run, m.T, 6+r.count()+count(m.Outlier)+countResults(m.Method, m.Outputs, m.CovXY))
	w.Key("node").Text(m.Node)
	w.Key("x").Floats(m.X)
	w.Key("var").Floats(m.Var)
	w.Key("raw").Floats(m.Raw)
	w.Key("status").Text(string(m.Status))
	w.Key("epoch").Uint(m.Epoch)
	e.remarks(&r)
	if m.Outlier {
		w.Key("outlier").Bool(true)
	}
	return e.endWithResults(m.Method, m.Outputs, m.OutputsVar, m.CovXY)
}

// State encodes m.
func (e *Encoder) State(m *State) []byte {
	r := remarks{m.Reason, m.Cause, m.Target, m.Faulty, m.Unseen}
	w := e.begin(m.K, m.Run, m.T, 1+count(len(m.Var) > 0)+count(m.Status != "")+r.count()+countResults(m.Method, m.Outputs, m.CovXY))
	w.Key("x").Floats(m.X)
	if len(m.Var) > 0 {
		w.Key("var").Floats(m.Var)
	}
	e.optional("status", string(m.Status))
	e.remarks(&r)
	return e.endWithResults(m.Method, m.Outputs, m.OutputsVar, m.CovXY)
}
