package monitor

import (
	"encoding/json"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Summary is the mean squared errors over the second half of a run.
type Summary struct {
	Scenario string   `json:"scenario"`
	States   []string `json:"states"`
	Ticks    int64    `json:"ticks"`
	// Against is "truth" or, with real readings, "central".
	Against    string `json:"against"`
	CentralMSE Number `json:"central_mse"`
	// CentralVariance is the mean of what the central filter published, summed over the states.
	CentralVariance Number `json:"central_var"`
	// ErrorRatio is the nodes' mean error over the central filter's. Without a truth
	// it is what the model implies: the central filter's error is then its variance,
	// and a node's is that plus its distance from the central filter, since the
	// error of an optimal filter is uncorrelated with anything made of its readings.
	ErrorRatio Number        `json:"error_ratio"`
	Nodes      []NodeSummary `json:"nodes"`

	// Targets counts those that have appeared, over which the errors are then means.
	Targets        int64  `json:"targets,omitempty"`
	RefusedTargets uint64 `json:"refused_target_readings,omitempty"`

	// These are as they stood on the last tick. Cause and Unseen are the central filter's.
	Cause  string            `json:"cause,omitempty"`
	Faulty map[string]string `json:"faulty,omitempty"`
	Unseen []string          `json:"unseen,omitempty"`
}

// NodeSummary is one node's part of a Summary.
type NodeSummary struct {
	ID            string   `json:"id"`
	MSE           Number   `json:"mse"`
	RawMSE        Number   `json:"raw_mse"`
	MSEByState    []Number `json:"mse_by_state"`
	RawMSEByState []Number `json:"raw_mse_by_state"`
	// Variance is the mean of what the node published, summed over the states.
	Variance Number `json:"var"`
	// Distance is as in [Node], and only for real readings.
	Distance Number   `json:"distance,omitempty"`
	Status   Status   `json:"status"`
	Outliers uint64   `json:"outliers"`
	Method   string   `json:"method,omitempty"`
	Cause    string   `json:"cause,omitempty"`
	Unseen   []string `json:"unseen,omitempty"`
}

// Number is null in JSON when it is not known.
type Number float64

// MarshalJSON implements json.Marshaler.
func (n Number) MarshalJSON() ([]byte, error) {
	if !(math.Abs(float64(n)) <= math.MaxFloat64) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

// tally sums the errors since the start. To subtract the first half of a run of
// unknown length in bounded memory, it keeps checkpoints at ever wider spacing.
type tally struct {
	states  int
	planned int64
	targets int64

	total       sums
	checkpoints []sums
	spacing     int64
	grace       []int // by node: how many more estimates may be left out as its start
}

// startTicks bounds the start of a node that was down. Its first estimates come
// from its prior, say so, and may be so far off that one would decide the mean of
// thousands. They are left out as the run's own start is, until the node is ok.
const startTicks = 20

type sums struct {
	ticks, systems, truths   int64
	central, centralVariance float64
	nodes                    []float64 // per node: the count, the variance, the squared distance, then the squared errors and the raw ones by state
}

func (t *tally) stride() int { return 3 + 2*t.states }

func (t *tally) add(f *actor.Frame, systems []actor.TargetView) {
	total := &t.total
	total.ticks++
	for _, s := range systems {
		total.systems, total.centralVariance = total.systems+1, total.centralVariance+floats.Sum(s.Central.Var)
		if s.Truth != nil {
			total.truths, total.central = total.truths+1, total.central+mse.Squared(s.Central.X, s.Truth)
		}
	}
	for len(total.nodes) < len(f.Nodes)*t.stride() {
		total.nodes = append(total.nodes, 0)
	}
	for len(t.grace) < len(f.Nodes) {
		t.grace = append(t.grace, 0)
	}
	for i := range f.Nodes {
		if counts(&f.Nodes[i], &t.grace[i]) {
			for _, s := range systems {
				t.addEstimate(total.nodes[i*t.stride():], s.Estimates[i], s)
			}
		}
	}
	t.checkpoint()
}

func (t *tally) addEstimate(sum []float64, e *wire.Estimate, system actor.TargetView) {
	if e == nil {
		return
	}
	sum[0]++
	sum[1] += floats.Sum(e.Var)
	sum[2] += normalisedDistance(e.X, system.Central)
	for s, x := range reference(system) {
		sum[3+s] += (e.X[s] - x) * (e.X[s] - x)
		sum[3+t.states+s] += (e.Raw[s] - x) * (e.Raw[s] - x)
	}
}

// counts reports whether the node has an estimate that is to be summed.
func counts(node *actor.NodeView, grace *int) bool {
	switch e := node.Estimate; {
	case e == nil && !node.Up:
		*grace = startTicks
	case e == nil:
	case e.Status != wire.OK && *grace > 0:
		*grace--
	default:
		*grace = 0
		return true
	}
	return false
}

func (t *tally) forget(node int) {
	for _, s := range append(slices.Clip(t.checkpoints), t.total) {
		if first := node * t.stride(); first < len(s.nodes) {
			clear(s.nodes[first:][:t.stride()])
		}
	}
}

func (t *tally) checkpoint() {
	const most = 64
	t.spacing = max(t.spacing, 1)
	dropped := func(s sums) bool { return s.ticks%t.spacing != 0 && s.ticks != t.planned/2 }
	if dropped(t.total) {
		return
	}
	copied := t.total
	copied.nodes = slices.Clone(copied.nodes)
	t.checkpoints = append(t.checkpoints, copied)
	if len(t.checkpoints) > most {
		t.spacing *= 2
		t.checkpoints = slices.DeleteFunc(t.checkpoints, dropped)
	}
}

func (t *tally) summary(now Snapshot) Summary {
	var half sums
	for _, c := range t.checkpoints {
		if c.ticks <= t.total.ticks/2 {
			half = c
		}
	}
	s := Summary{
		Scenario: now.Scenario, States: now.States, Ticks: t.total.ticks, Against: "central", Nodes: []NodeSummary{},
		Cause: now.Central.Cause, Faulty: FaultMap(now.Faulty), Unseen: now.Central.Unseen,
		CentralMSE:      Number((t.total.central - half.central) / float64(t.total.truths-half.truths)),
		CentralVariance: Number((t.total.centralVariance - half.centralVariance) / float64(t.total.systems-half.systems)),
		Targets:         t.targets, RefusedTargets: now.RefusedTargets,
	}
	if t.total.truths > 0 || now.simulatedTargets {
		s.Against = "truth"
	}
	late := make([]float64, len(now.Nodes)*t.stride())
	copy(late, t.total.nodes)
	floats.Sub(late[:len(half.nodes)], half.nodes)
	for i, node := range now.Nodes {
		sum := late[i*t.stride():]
		mean := func(values []float64) (each []Number, total Number) {
			for _, v := range values {
				each = append(each, Number(v/sum[0]))
			}
			return each, Number(floats.Sum(values) / sum[0])
		}
		out := NodeSummary{ID: node.ID, Variance: Number(sum[1] / sum[0]), Status: node.Status, Outliers: node.Outliers, Method: node.Method}
		out.Cause, out.Unseen = node.Cause, node.Unseen
		out.MSEByState, out.MSE = mean(sum[3:][:t.states])
		out.RawMSEByState, out.RawMSE = mean(sum[3+t.states:][:t.states])
		if s.Against != "truth" && sum[0] > 0 {
			out.Distance = Number(math.Sqrt(sum[2] / sum[0]))
		}
		s.Nodes = append(s.Nodes, out)
	}
	s.ErrorRatio = s.mean().MSE / s.CentralMSE
	if s.Against != "truth" {
		s.ErrorRatio = 1 + s.mean().MSE/s.CentralVariance
	}
	return s
}

// mean is over the nodes that published, but has the sum of all outliers.
func (s Summary) mean() NodeSummary {
	mean, counted := NodeSummary{ID: "mean"}, Number(0)
	for _, n := range s.Nodes {
		mean.Outliers += n.Outliers
		if !math.IsNaN(float64(n.MSE)) {
			mean.MSE, mean.RawMSE, mean.Variance = mean.MSE+n.MSE, mean.RawMSE+n.RawMSE, mean.Variance+n.Variance
			mean.Distance += n.Distance
			counted++
		}
	}
	mean.MSE, mean.RawMSE, mean.Variance = mean.MSE/counted, mean.RawMSE/counted, mean.Variance/counted
	mean.Distance /= counted
	return mean
}
