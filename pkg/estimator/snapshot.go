package estimator

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/kalmesh/kalmesh/internal/num/audit"
	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// snapshot is a stored format: later releases must still read it. Everything in it goes by name.
type snapshot struct {
	Version    int              `json:"version"`
	States     []string         `json:"states"`
	Hidden     []snapshotHidden `json:"hidden,omitempty"`
	X          []float64        `json:"x"` // the states, and then the hidden ones
	Covariance []float64        `json:"covariance"`
	Q          []snapshotPart   `json:"q,omitempty"`
	Rows       []snapshotRow    `json:"rows,omitempty"`
	Trusted    bool             `json:"trusted"`
	Steps      int64            `json:"steps"`
}

const snapshotVersion = 1

type rowName struct {
	Sensor string `json:"sensor"`
	Row    int    `json:"row"`
}

type snapshotHidden struct {
	rowName
	Kind  string  `json:"kind"`
	Prior float64 `json:"prior"`
	Decay float64 `json:"decay"`
	Noise float64 `json:"noise"`
}

var hiddenKinds = []string{kalman.Wander: "wander", kalman.Bias: "bias", kalman.Gain: "gain", kalman.Fault: "offset"}

// snapshotPart is a learned part of Q: the states that it drives, and the sum of their variances.
type snapshotPart struct {
	States []string `json:"states"`
	Trace  float64  `json:"trace"`
}

type snapshotRow struct {
	rowName
	R           float64 `json:"r"`
	Bias        float64 `json:"bias,omitempty"`
	Gain        float64 `json:"gain,omitempty"`
	Wander      float64 `json:"wander,omitempty"`
	WanderTicks float64 `json:"wander_ticks,omitempty"`
	Stuck       bool    `json:"stuck,omitempty"`
	StuckAt     float64 `json:"stuck_at,omitempty"`
	ExtraNoise  float64 `json:"extra_noise,omitempty"`
	Checked     bool    `json:"checked,omitempty"`
	Named       bool    `json:"named,omitempty"`
	FirstOffset float64 `json:"first_offset,omitempty"`
	Repeats     float32 `json:"repeats,omitempty"`
	Readings    float32 `json:"readings,omitempty"`
	Usual       float64 `json:"usual,omitempty"`
	History     int32   `json:"history,omitempty"`
}

// Snapshot returns, as JSON, all that the window knows at a tick from the tail to the
// present: the estimate with its hidden states, the noise that it has learned, and the
// faults that it has found. states has the names of the model's states, or is nil.
func (w *Window) Snapshot(tick int64, states []string) ([]byte, error) {
	s, n := w.at(max(w.Tail(), min(tick, w.present))), w.auditor.States()
	known := w.auditor.Knowledge(s)
	out := snapshot{Version: snapshotVersion, States: stateNames(states, n), Trusted: known.Trusted, Steps: known.Steps}
	whole := make([]float64, len(s.X)*len(s.X))
	s.P.Covariance(whole, len(s.X))
	visible := make([]float64, n*n)
	s.Covariance(visible)
	var kept []int
	for i := range n {
		kept = append(kept, i)
		copy(whole[i*len(s.X):], visible[i*n:][:n])
	}
	for i, h := range s.Hidden {
		if h.Row >= 0 {
			kept, out.Hidden = append(kept, n+i), append(out.Hidden, snapshotHidden{w.rowName(h.Row), hiddenKinds[h.Kind], h.Prior, h.Decay, h.Noise})
		}
	}
	out.X, out.Covariance = selected(s.X, whole, kept)
	for i, part := range w.parts(out.States) {
		out.Q = append(out.Q, snapshotPart{part.States, part.Trace * known.Parts[i]})
	}
	for row, k := range known.Rows {
		if sensor, _ := w.auditor.Owner(row); sensor >= 0 {
			if !k.Stuck {
				k.StuckAt = 0
			}
			e := k.Noise
			out.Rows = append(out.Rows, snapshotRow{w.rowName(row), e.White, e.Bias, e.Gain, e.Wander, e.WanderTicks, k.Stuck, k.StuckAt, k.Extra, k.Checked, k.Named, k.First, k.Repeats, k.Readings, k.Usual, k.History})
		}
	}
	return json.Marshal(out)
}

// Restore is [Window.Seed] with a snapshot, which it takes to be of the given tick. States
// are matched by their names and sensors by their ids: those that the snapshot lacks start
// from the prior, and those that the window lacks are left out. Noise that the network
// gives stays as it is given.
//
// A snapshot that is doubtful, such as one from a file, is treated like a prior: the
// window is unsettled until readings have confirmed it, and they may overrule it.
func (w *Window) Restore(data []byte, tick int64, states []string, doubtful bool) error {
	var in snapshot
	if err := json.Unmarshal(data, &in); err != nil {
		return invalid("the snapshot cannot be read: " + err.Error())
	}
	if in.Version != snapshotVersion {
		return invalid(fmt.Sprintf("the snapshot has the version %d, and this release reads %d", in.Version, snapshotVersion))
	}
	if !kalman.Usable(in.X, in.Covariance, len(in.States)+len(in.Hidden)) {
		return invalid("the snapshot's estimate does not fit its states")
	}
	states = stateNames(states, w.auditor.States())
	var kept []int
	for _, name := range states {
		kept = append(kept, slices.Index(in.States, name))
	}
	var hidden []kalman.Hidden
	for i, h := range in.Hidden {
		row, kind := w.rowOf(h.rowName), slices.Index(hiddenKinds, h.Kind)
		twice := slices.ContainsFunc(hidden, func(other kalman.Hidden) bool { return other.Row == row && int(other.Kind) == kind })
		if row >= 0 && kind >= 0 && !twice && h.Prior > 0 && h.Decay > 0 && h.Decay <= 1 && h.Noise >= 0 {
			kept, hidden = append(kept, len(in.States)+i), append(hidden, kalman.Hidden{Row: row, Kind: kalman.Kind(kind), Since: tick, Prior: h.Prior, Decay: h.Decay, Noise: h.Noise})
		}
	}
	x, covariance := selected(in.X, in.Covariance, kept)
	for i, from := range kept {
		if from < 0 {
			x[i], covariance[i*len(x)+i] = w.auditor.Prior(i)
			doubtful = true
		}
	}
	w.rewrite(tick, func() { w.auditor.Restore(w.tail, x, covariance, hidden, w.knowledge(&in, states), doubtful) })
	return nil
}

func (w *Window) knowledge(in *snapshot, states []string) audit.Knowledge {
	known := audit.Knowledge{Rows: make([]audit.RowKnowledge, w.auditor.Places()), Trusted: in.Trusted, Steps: in.Steps}
	for _, part := range w.parts(states) {
		factor := 0.0
		if at := slices.IndexFunc(in.Q, func(p snapshotPart) bool { return slices.Equal(p.States, part.States) }); at >= 0 {
			factor = in.Q[at].Trace / part.Trace
			in.Q = slices.Delete(in.Q, at, at+1) // another part may drive the same states
		}
		known.Parts = append(known.Parts, factor)
	}
	for _, r := range in.Rows {
		if row := w.rowOf(r.rowName); row >= 0 {
			known.Rows[row] = audit.RowKnowledge{
				Noise: kalman.RowNoise{White: r.R, Bias: r.Bias, Gain: r.Gain, Wander: r.Wander, WanderTicks: r.WanderTicks},
				Stuck: r.Stuck, StuckAt: r.StuckAt, Extra: max(r.ExtraNoise, 0), Checked: r.Checked, Named: r.Named, First: r.FirstOffset, Repeats: r.Repeats, Readings: r.Readings, Usual: r.Usual, History: r.History,
			}
		}
	}
	return known
}

// parts describes the unknown parts of Q, as they are given.
func (w *Window) parts(states []string) (parts []snapshotPart) {
	for i := 0; w.auditor.LearnsQ && i < len(w.auditor.Parts()); i++ {
		var part snapshotPart
		for _, e := range w.auditor.Parts()[i] {
			if state := e.Index / len(states); state == e.Index%len(states) {
				part.States, part.Trace = append(part.States, states[state]), part.Trace+e.Value
			}
		}
		slices.Sort(part.States)
		parts = append(parts, part)
	}
	return parts
}

func (w *Window) rowName(row int) rowName {
	sensor, index := w.auditor.Owner(row)
	return rowName{w.ids[sensor], index}
}

// rowOf is the filter's row of that name, or −1.
func (w *Window) rowOf(name rowName) int {
	for sensor, id := range w.ids {
		if rows := w.auditor.Rows(sensor); id == name.Sensor && name.Row >= 0 && name.Row < len(rows) {
			return rows[name.Row]
		}
	}
	return -1
}

func stateNames(names []string, n int) []string {
	names = slices.Clone(names[:min(len(names), n)])
	for len(names) < n {
		names = append(names, "x"+strconv.Itoa(len(names)+1))
	}
	return names
}

// selected is the estimate of the states at these places, with zeros for the place −1.
func selected(x, covariance []float64, places []int) (_, _ []float64) {
	part, square := make([]float64, len(places)), make([]float64, len(places)*len(places))
	for i, from := range places {
		for j, other := range places {
			if from >= 0 && other >= 0 {
				part[i], square[i*len(places)+j] = x[from], covariance[from*len(x)+other]
			}
		}
	}
	return part, square
}
