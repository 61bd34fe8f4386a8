package monitor

import (
	"cmp"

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
	systems  systems
	outliers []string
	faulty   []estimatetable.Fault
}

// NewTableRecorder starts the table of a node or, if that is empty, of the central
// filter. Without timeOf the first column is the tick. Defer Discard, and call
// Close at the end.
func NewTableRecorder(path string, sc *scenario.Scenario, node string, timeOf func(*actor.Frame) string) (*TableRecorder, error) {
	layout := estimatetable.Layout{Timed: timeOf != nil, Targets: sc.Targets != nil}
	for _, q := range outputs.OrStates(sc) {
		layout.Names = append(layout.Names, q.Name)
	}
	writer, err := estimatetable.Create(path, layout)
	if err != nil {
		return nil, err
	}
	return &TableRecorder{Writer: writer, node: node, outputs: len(sc.Outputs) > 0, timeOf: timeOf}, nil
}

// Record writes one tick: a row, or one for each target that is not yet forgotten.
func (t *TableRecorder) Record(f *actor.Frame) error {
	when := ""
	if t.timeOf != nil {
		when = t.timeOf(f)
	}
	for _, system := range t.systems.all(f) {
		row := t.row(f, system)
		if row.Time = when; system.Idle {
			row.Status = string(Idle)
		}
		if err := t.Write(row); err != nil {
			return err
		}
	}
	return nil
}

func (t *TableRecorder) row(f *actor.Frame, system actor.TargetView) estimatetable.Row {
	row := estimatetable.Row{Tick: f.Tick, Target: system.ID, Status: string(Down)}
	t.outliers, t.faulty = t.outliers[:0], t.faulty[:0]
	take := func(e Estimate, status wire.Status, faulty []wire.Fault) {
		for _, fault := range faulty {
			t.faulty = append(t.faulty, estimatetable.Fault(fault))
		}
		row.Values, row.Variances, row.Status = e.X, e.Var, string(status)
		if t.outputs {
			row.Values, row.Variances = e.Outputs, e.OutputsVar
		}
	}
	if c := system.Central; t.node == "" {
		take(ofState(c), cmp.Or(c.Status, f.CentralStatus), c.Faulty)
	}
	for i, e := range system.Estimates {
		if e != nil && e.Outlier {
			t.outliers = append(t.outliers, f.Nodes[i].ID)
		}
		if e != nil && f.Nodes[i].ID == t.node {
			take(ofEstimate(e), e.Status, e.Faulty)
		}
	}
	row.Outliers, row.Faulty = t.outliers, t.faulty
	return row
}
