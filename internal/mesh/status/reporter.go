package status

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Verdict is what an estimate says of itself. Its slices are never written to.
type Verdict struct {
	Status wire.Status
	Cause  Cause
	Reason string
	Unseen []string     // states, then outputs
	Faulty []wire.Fault // in the order of their ids
}

// Config describes the estimates that a Reporter reports on.
type Config struct {
	States  []string // their names, if they have any
	Outputs []scenario.Output
	// Self is a node's id, and empty for the observer. A node warns of its own sensor,
	// and only mentions the others.
	Self string
	Log  *slog.Logger
}

// Reporter puts the facts of one stream of estimates into words, and logs each change
// once. It allocates only when something has changed.
type Reporter struct {
	config  Config
	verdict Verdict

	fitted   int64 // the last tick with no misfit
	unseen   []int
	seenSize int
	wording  Wording

	faults     []Fault
	mistunings []Mistuning // all that have been logged
}

// NewReporter returns one that has had no tick.
func NewReporter(config Config) *Reporter {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	return &Reporter{config: config}
}

// Report takes a tick's facts, and its estimate x under the input u. The verdict is
// valid until the next call.
func (r *Reporter) Report(f *Facts, x, u []float64) *Verdict {
	v, before := &r.verdict, r.verdict
	if !f.MayPass() || before.Status == "" || f.Tick < r.fitted {
		r.fitted = f.Tick
	}
	v.Status, v.Cause = Decide(f, f.Tick-r.fitted)
	unseen := f.Unseen
	if len(unseen) == 0 {
		unseen = f.PriorOnly
	}
	sightChanged := !slices.Equal(unseen, r.unseen) || len(f.Seen) != r.seenSize
	if sightChanged {
		r.unseen, r.seenSize = append(r.unseen[:0], unseen...), len(f.Seen)
		v.Unseen = r.nameUnseen(f.Seen, x, u)
	}
	if sightChanged || v.Status != before.Status || v.Cause != before.Cause || f.Wording != r.wording {
		r.wording = f.Wording
		v.Reason = r.reason()
	}
	// Every stream starts as converging, and passes through several causes of that.
	if v.Status != cmp.Or(before.Status, wire.Converging) || v.Status == wire.Degraded && v.Cause != before.Cause {
		r.logStatus(f.Tick)
	}
	r.followFaults(f)
	r.followMistunings(f)
	return v
}

func (r *Reporter) logStatus(tick int64) {
	v, level := &r.verdict, slog.LevelInfo
	if v.Status == wire.Degraded {
		level = slog.LevelWarn
	}
	text := strings.TrimSuffix("the status is "+string(v.Status)+": "+v.Reason, ": ")
	r.config.Log.Log(context.Background(), level, text, "status", v.Status, "tick", tick)
}

var reasons = map[Cause]string{
	Designing:      "the design is being computed",
	Joining:        "looking for a formation",
	Misfit:         "the readings do not fit the estimate",
	Ambiguous:      "the readings have two explanations that are about equally likely",
	Neighbor:       "it rests on a neighbour's estimate that is in doubt",
	Learning:       "the noise is still being learned",
	Input:          "an input has not come",
	SilentNeighbor: "a neighbour is silent",
	Unsettled:      "the error is above its steady state",
}

func (r *Reporter) reason() string {
	reason := reasons[r.verdict.Cause]
	switch r.verdict.Cause {
	case OtherModel, Clock:
		return r.wording.Setup
	case Changing:
		reason = r.wording.Change
	case Unseen:
		reason = "no reading within reach shows " + r.listUnseen()
	case Prior:
		reason = "only the prior says anything of " + r.listUnseen()
	}
	if r.verdict.Status == wire.Degraded && r.wording.Unread != "" {
		reason += "; nothing has come on " + r.wording.Unread
	}
	return reason
}

func (r *Reporter) listUnseen() string {
	const mostNamed = 8
	list := strings.Join(r.verdict.Unseen[:min(len(r.unseen), mostNamed)], ", ")
	if more := len(r.unseen) - mostNamed; more > 0 {
		list += " and " + strconv.Itoa(more) + " more states"
	}
	return list
}

// nameUnseen lists the unseen states, and each output that depends on them in a way
// that the readings do not show.
func (r *Reporter) nameUnseen(seen, x, u []float64) []string {
	var names []string
	for _, i := range r.unseen {
		names = append(names, r.stateName(i))
	}
	for _, output := range r.config.Outputs {
		slope := output.C
		if output.H != nil {
			slope = make([]float64, len(x))
			output.H.Eval(make([]float64, 1), slope, x, u)
		}
		if (r.hides(slope, seen) || r.hides(output.C, seen)) && !slices.Contains(names, output.Name) {
			names = append(names, output.Name)
		}
	}
	return names
}

// hides reports whether a row still depends on an unseen state once what is seen is taken out.
func (r *Reporter) hides(row, seen []float64) bool {
	const rounding = 1e-12
	left := slices.Clone(row)
	for basis := range slices.Chunk(seen, max(len(row), 1)) {
		floats.AddScaled(left, -floats.Dot(basis, row), basis)
	}
	return slices.ContainsFunc(r.unseen, func(i int) bool { return !(math.Abs(left[i]) <= rounding*floats.Norm(row, 2)) })
}

func (r *Reporter) stateName(i int) string {
	if i < len(r.config.States) {
		return r.config.States[i]
	}
	return "x" + strconv.Itoa(i+1)
}
