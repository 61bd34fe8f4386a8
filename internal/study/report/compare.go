package report

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"sync"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Comparison sets a design beside the standard filters.
type Comparison struct {
	Name   string   `json:"name"`
	Rounds int      `json:"rounds"`
	Nodes  []string `json:"nodes"`
	Choice
	Simulated *Simulation `json:"simulated,omitempty"` // nil if the errors are exact
	Methods   []Method    `json:"methods"`

	network estimator.Network
}

// Simulation is the size of one.
type Simulation struct {
	Runs  int    `json:"runs"`
	Ticks int    `json:"ticks"`
	Seed  uint64 `json:"seed"`
}

// Method is one filter's steady-state error.
type Method struct {
	Name        string   `json:"name"`
	MSE         Figure   `json:"mse"` // the mean over the nodes
	MessageSize int      `json:"message_size"`
	Status      Status   `json:"status"`
	WorstMSE    Figure   `json:"worst_mse"`
	NodeMSE     []Figure `json:"node_mse,omitempty"`
	RawMSE      Figure   `json:"raw_mse,omitempty"` // of kalmesh and paper
	Epsilon     float64  `json:"epsilon,omitempty"` // KCF's tuned gain
	// Margin is half the confidence interval of a simulated ratio to the central error.
	Margin Figure `json:"ratio_margin,omitempty"`
	Reason string `json:"reason,omitempty"` // why it has no figure
}

// Status says why a method's error is or is not a number.
type Status string

// The statuses.
const (
	Bounded   Status = "ok"
	Unbounded Status = "unbounded" // at one node or more
	Undefined Status = "undefined" // the method cannot run on this network
	TooLarge  Status = "too_large"
)

// The methods that are not baselines.
const (
	Ours    = "kalmesh"
	Paper   = "paper"
	Forward = "forward"
)

// methods are in the order of the report.
var methods = []struct{ name, about string }{
	{"central", "one Kalman filter on all readings"},
	{"limit", "the best that the links allow"},
	{Ours, ""},
	{Paper, "the paper's tuning"},
	{"local", "each node on its own"},
	{"kcf", "Kalman-consensus filter"},
	{"cm", "consensus on measurements"},
	{"ci", "consensus on information"},
	{"icf", "information-weighted consensus"},
	{Forward, "kalmesh with method: forward"},
}

// NewComparison returns a plan's comparison, with the methods that fill gives by
// their names. It is called for all at once.
func NewComparison(p *Plan, fill func(name string) (Method, error)) (*Comparison, error) {
	sc := p.Scenario
	c := &Comparison{Name: sc.Name, Rounds: p.Options().Rounds, Choice: p.Choice, Methods: make([]Method, len(methods)), network: sc.Network}
	for _, s := range sc.Network.Sensors {
		c.Nodes = append(c.Nodes, s.ID)
	}
	failures := make([]error, len(methods))
	var group sync.WaitGroup
	for i, m := range methods {
		group.Go(func() {
			c.Methods[i], failures[i] = fill(m.name)
			c.Methods[i].Name = m.name
		})
	}
	group.Wait()
	return c, errors.Join(failures...)
}

// Compare works out every method's error, for a plan that is [Plan.Exact].
func Compare(p *Plan) (*Comparison, error) {
	net, opt := p.Scenario.Network, p.Options()
	limit := sync.OnceValues(func() (Method, error) { return standard(net, baseline.Limit, opt.Rounds) })
	return NewComparison(p, func(name string) (Method, error) {
		switch {
		case name == Ours && p.RunsDesign(), name == Paper && p.Design != nil && opt.Tuning == estimator.TuningPaper:
			return designed(p.Design), nil
		case name == Paper:
			return papers(p.Scenario), nil
		case name == Ours, name == Forward, name == string(baseline.Limit):
			return limit()
		}
		return standard(net, baseline.Method(name), opt.Rounds)
	})
}

// Measured is a method with these errors at the nodes.
func Measured(errs []float64, messageSize int) Method {
	m := Method{MessageSize: messageSize, Status: Bounded}
	for _, e := range errs {
		if math.IsNaN(e) { // a simulated filter has overflowed
			e = math.Inf(1)
		}
		m.NodeMSE = append(m.NodeMSE, Figure(e))
	}
	m.MSE, m.WorstMSE = Figure(stat.Mean(errs, nil)), slices.Max(m.NodeMSE)
	if !m.MSE.bounded() {
		m.MSE, m.Status = Figure(math.Inf(1)), Unbounded
	}
	return m
}

// Missing is a method that has no figure.
func Missing(status Status, reason error, messageSize int) Method {
	return Method{MSE: unknown, WorstMSE: unknown, MessageSize: messageSize, Status: status, Reason: reason.Error()}
}

func designed(d *estimator.Design) Method {
	var published, raw []float64
	for _, p := range d.Predict() {
		published, raw = append(published, mat.Trace(p.Estimate)), append(raw, mat.Trace(p.Raw))
	}
	m := Measured(published, d.MessageSize())
	m.RawMSE = Figure(stat.Mean(raw, nil))
	return m
}

func papers(sc *scenario.Scenario) Method {
	opt := sc.Options
	opt.Tuning = estimator.TuningPaper
	d, err := estimator.NewDesign(sc.Network, opt)
	if err != nil {
		return Missing(Undefined, err, min(sc.Network.States(), sc.Network.Rows()))
	}
	return designed(d)
}

func standard(net estimator.Network, method baseline.Method, rounds int) (Method, error) {
	opt := baseline.Options{Rounds: rounds}
	result, err := baseline.Steady(net, method, opt)
	if errors.Is(err, baseline.ErrTooLarge) {
		size := net.States()
		if method == baseline.KCF {
			size *= 2
		}
		return Missing(TooLarge, errors.Unwrap(err), size), nil
	} else if err != nil {
		return Method{}, err
	}
	// Steady does not tell a filter that diverges from one that cannot start.
	if math.IsInf(slices.Min(result.MSE), 1) && method != baseline.Limit {
		if _, err := baseline.NewSchedule(net, method, opt, 1); errors.Is(err, baseline.ErrUndefined) {
			return Missing(Undefined, cmp.Or(errors.Unwrap(err), err), result.MessageSize), nil
		}
	}
	m := Measured(result.MSE, result.MessageSize)
	m.Epsilon = result.Epsilon
	return m, nil
}

func (c *Comparison) method(name string) Method {
	return c.Methods[slices.IndexFunc(c.Methods, func(m Method) bool { return m.Name == name })]
}

// bestRival is the standard consensus filter with the least error, if any is bounded.
func (c *Comparison) bestRival() (best Method, found bool) {
	for _, name := range []baseline.Method{baseline.KCF, baseline.CM, baseline.CI, baseline.ICF} {
		if m := c.method(string(name)); m.Status == Bounded && (!found || m.MSE < best.MSE) {
			best, found = m, true
		}
	}
	return best, found
}

// Text is the comparison for a person.
func (c *Comparison) Text() string {
	var p page
	p.line("%s, %s per tick\n", describe(c.Name, c.network), spelling.Count(c.Rounds, "exchange"))
	central := c.method("central").MSE
	rows := [][]string{{"method", "error", "× central", "worst node", "message", ""}}
	for i, m := range c.Methods {
		ratio := m.MSE.times(central)
		if m.Margin > 0 && m.Margin.bounded() && m.Status == Bounded {
			ratio += fmt.Sprintf(" ± %.3f", float64(m.Margin))
		}
		about := cmp.Or(methods[i].about, "what will run: "+string(c.Method))
		rows = append(rows, []string{m.Name, m.MSE.String(), ratio, m.WorstMSE.String(), strconv.Itoa(m.MessageSize), about})
	}
	p.table(rows, 5)
	p.line("")
	if rival, found := c.bestRival(); found && rival.MSE > 0 {
		change, side := float64(c.method(Ours).MSE/rival.MSE-1), "above"
		if change <= 0 {
			side = "below"
		}
		p.line("The error of kalmesh is %.1f%% %s that of %s, the best rival in this table.", 100*math.Abs(change), side, rival.Name)
	}
	if !c.RunsDesign() {
		p.line("kalmesh runs the method %s.", c.Why())
	}
	if s := c.Simulated; s == nil {
		p.line("Errors are exact mean squares on perfect links. A message is counted in numbers.")
	} else {
		p.line("Errors are mean squares over the second half of %s of %s, seed %d,", spelling.Count(s.Runs, "simulated run"), spelling.Count(s.Ticks, "tick"), s.Seed)
		p.line("on perfect links. ± is a 95%% confidence interval. A message is counted in numbers.")
	}
	if baseline.Nonlinear(c.network) {
		p.line("The standard filters are extended: each node linearises at its own prediction.")
	}
	if baseline.HasSlowError(c.network) {
		p.line("cm, ci and icf take all noise for white: they know of no bias, gain or wander.")
	}
	if c.Rounds > 1 && c.Simulated == nil {
		p.line("kcf makes one exchange per tick, whatever the rounds.")
	}
	for _, m := range c.Methods {
		if m.Reason != "" {
			p.line("%s: %s.", m.Name, m.Reason)
		}
	}
	return p.String()
}
