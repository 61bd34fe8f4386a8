package monitor

import (
	"github.com/kalmesh/kalmesh/internal/files/estimatetable"
	"github.com/kalmesh/kalmesh/internal/model/outputs"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// TableRecorder writes one filter's estimates as a table with a row per tick.
type TableRecorder struct {
	*estimatetable.Writer
	node     string
	outputs  bool
	timeOf   func(*actor.Frame) string
	outliers []string
	faulty   []estimatetable.Fault
}

// NewTableRecorder starts the table of a node or, if that is empty, of the central
// filter. Without timeOf the first column is the tick. Defer Discard, and call
// Close at the end.
func NewTableRecorder(path string, sc *scenario.Scenario, node string, timeOf func(*actor.Frame) string) (*TableRecorder, error) {
	layout := estimatetable.Layout{Timed: timeOf != nil}
	for _, q := range outputs.OrStates(sc) {
		layout.Names = append(layout.Names, q.Name)
	}
	writer, err := estimatetable.Create(path, layout)
	if err != nil {
		return nil, err
	}
	return &TableRecorder{Writer: writer, node: node, outputs: len(sc.Outputs) > 0, timeOf: timeOf}, nil
}

// Record writes one tick.
func (t *TableRecorder) Record(f *actor.Frame) error {
	row, status := estimatetable.Row{Tick: f.Tick}, Down
	take := func(x, variance, values, variances []float64, faulty []wire.Fault) {
		for _, fault := range faulty {
			t.faulty = append(t.faulty, estimatetable.Fault(fault))
		}
		row.Values, row.Variances = x, variance
		if t.outputs {
			row.Values, row.Variances = values, variances
		}
	}
	t.outliers, t.faulty = t.outliers[:0], t.faulty[:0]
	if t.node == "" {
		take(f.Central.X, f.Central.Var, f.Central.Outputs, f.Central.OutputsVar, f.Central.Faulty)
		status = Status(f.CentralStatus)
	}
	for _, node := range f.Nodes {
		e := node.Estimate
		if e == nil {
			continue
		}
		if e.Outlier {
			t.outliers = append(t.outliers, node.ID)
		}
		if node.ID == t.node {
			take(e.X, e.Var, e.Outputs, e.OutputsVar, e.Faulty)
			status = Status(e.Status)
		}
	}
	row.Status, row.Outliers, row.Faulty = string(status), t.outliers, t.faulty
	if t.timeOf != nil {
		row.Time = t.timeOf(f)
	}
	return t.Write(row)
}
