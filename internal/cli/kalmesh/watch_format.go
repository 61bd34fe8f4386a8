package kalmesh

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/model/outputs"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

var errOtherScenario = errors.New("the network does not run the scenario in --scenario")

// watchFormat makes the lines of kalmesh watch.
type watchFormat struct {
	json       bool
	names      []scenario.Output // nil without a scenario
	hasOutputs bool
}

// watchedEstimate is one line of watch --json: the message's own keys, and the network's name.
type watchedEstimate struct {
	Name       string            `json:"name"`
	K          int64             `json:"k"`
	Node       string            `json:"node"`
	X          []float64         `json:"x"`
	Var        []float64         `json:"var"`
	Raw        []float64         `json:"raw"`
	Status     wire.Status       `json:"status"`
	Epoch      uint64            `json:"epoch"`
	Reason     string            `json:"reason,omitempty"`
	Outlier    bool              `json:"outlier,omitempty"`
	T          float64           `json:"t,omitempty"`
	Method     string            `json:"method,omitempty"`
	Outputs    []monitor.Number  `json:"outputs,omitempty"`
	OutputsVar []monitor.Number  `json:"outputs_var,omitempty"`
	CovXY      monitor.Number    `json:"cov_xy,omitempty"`
	Cause      string            `json:"cause,omitempty"`
	Faulty     map[string]string `json:"faulty,omitempty"`
	Unseen     []string          `json:"unseen,omitempty"`
	Target     string            `json:"target,omitempty"`
}

func (f *watchFormat) takeNames(sc *scenario.Scenario) {
	f.names, f.hasOutputs = outputs.OrStates(sc), len(sc.Outputs) > 0
}

func (f *watchFormat) line(network string, e *wire.Estimate) (string, error) {
	if f.json {
		text, err := json.Marshal(watchedEstimate{
			network, e.K, e.Node, e.X, e.Var, e.Raw, e.Status, e.Epoch, e.Reason, e.Outlier,
			e.T, e.Method, nullable(e.Outputs), nullable(e.OutputsVar), monitor.Number(e.CovXY),
			e.Cause, monitor.FaultMap(e.Faulty), e.Unseen, e.Target,
		})
		return string(text), err
	}
	values, variances := e.X, e.Var
	if f.hasOutputs || f.names == nil && len(e.Outputs) > 0 {
		values, variances = e.Outputs, e.OutputsVar
	}
	if f.names != nil && len(values) != len(f.names) {
		return "", fmt.Errorf("%w: %s publishes %d values where the scenario names %d", errOtherScenario, monitor.Printable(e.Node), len(values), len(f.names))
	}
	var line strings.Builder
	fmt.Fprintf(&line, "%s  tick %-6d %-6s", network, e.K, e.Node)
	if e.Target != "" {
		fmt.Fprintf(&line, " %-8s", e.Target)
	}
	fmt.Fprintf(&line, " %-10s", e.Status)
	for i, value := range values {
		deviation := math.Sqrt(variances[i])
		if f.names == nil {
			fmt.Fprintf(&line, " %10s ±%-6.2g", monitor.Resolved(value, deviation), deviation)
			continue
		}
		name := f.names[i]
		fmt.Fprintf(&line, "  %s %s", name.Name, strings.TrimSpace(fmt.Sprintf("%s ±%.2g %s", monitor.Resolved(value, deviation), deviation, name.Unit)))
	}
	if e.Method != "" {
		line.WriteString("  " + e.Method)
	}
	if e.Outlier {
		line.WriteString(" outlier")
	}
	if len(e.Faulty) > 0 {
		line.WriteString(" faulty " + monitor.SpellFaults(e.Faulty))
	}
	if len(e.Unseen) > 0 {
		line.WriteString(" unseen " + strings.Join(e.Unseen, ","))
	}
	return monitor.Printable(strings.TrimRight(line.String()+" "+cmp.Or(e.Reason, e.Cause), " ")), nil
}

// nullable is for outputs, which are NaN where their formula is not defined.
func nullable(values []float64) (numbers []monitor.Number) {
	for _, v := range values {
		numbers = append(numbers, monitor.Number(v))
	}
	return numbers
}
