package dashboard

import (
	"math"
	"strconv"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// maxEvents bounds the timeline, however many events a snapshot holds.
const maxEvents = 200

// A frame is a snapshot as the page reads it. Its lists are never null, and
// its unknown numbers and absent vectors always are.
type frame struct {
	Scenario string        `json:"scenario"`
	States   []string      `json:"states"`
	Period   number        `json:"period"` // seconds
	Tick     int64         `json:"tick"`
	Truth    []number      `json:"truth"`
	Central  estimateFrame `json:"central"`
	Nodes    []nodeFrame   `json:"nodes"`
	Links    []linkFrame   `json:"links"`
	Events   []eventFrame  `json:"events"`
	Control  *controlFrame `json:"control"`

	Outputs      []outputFrame `json:"outputs"`
	TruthOutputs []number      `json:"truthOutputs"`
	Plane        []int         `json:"plane"`
	Time         number        `json:"time"` // Unix milliseconds
	Wall         bool          `json:"wall"`
	Silence      number        `json:"silence"` // seconds
	Stopped      bool          `json:"stopped"`

	Real   bool           `json:"real,omitempty"`
	Status monitor.Status `json:"status,omitempty"` // the central filter's
	Reason string         `json:"reason,omitempty"`
	Fleet  *fleetFrame    `json:"fleet,omitempty"`
}

type outputFrame struct {
	Name string `json:"name"`
	Unit string `json:"unit"`
}

type estimateFrame struct {
	X          []number          `json:"x"`
	Var        []number          `json:"var"`
	MSE        number            `json:"mse"`
	Predicted  number            `json:"predicted"`
	CovXY      number            `json:"covXY"`
	Outputs    []number          `json:"outputs"`
	OutputsVar []number          `json:"outputsVar"`
	Cause      string            `json:"cause,omitempty"`
	Faulty     map[string]string `json:"faulty,omitempty"`
	Unseen     []string          `json:"unseen,omitempty"`
}

type nodeFrame struct {
	ID       string         `json:"id"`
	Position []number       `json:"position"`
	Relay    bool           `json:"relay"`
	Status   monitor.Status `json:"status"`
	Reason   string         `json:"reason"`
	Epoch    uint64         `json:"epoch"`
	Tick     int64          `json:"tick"`
	Outliers uint64         `json:"outliers"`
	estimateFrame
	Method   string       `json:"method"`
	Device   *deviceFrame `json:"device"`             // null for a relay
	Distance number       `json:"distance,omitempty"` // from the central estimate, in its standard deviations
}

type deviceFrame struct {
	Subject    string   `json:"subject"`
	Last       []number `json:"last"`
	Age        number   `json:"age"`  // seconds
	Rate       number   `json:"rate"` // per second
	Overdue    bool     `json:"overdue"`
	Unreadable uint64   `json:"unreadable"`
	Trouble    string   `json:"trouble"`
	Fault      string   `json:"fault,omitempty"`
	Noise      []number `json:"noise"`             // the standard deviation of each row
	Learned    []bool   `json:"learned,omitempty"` // of each row's noise
	Wander     []number `json:"wander,omitempty"`  // as Noise
	Bias       []number `json:"bias,omitempty"`    // its estimate
	Unit       string   `json:"unit"`
}

type linkFrame struct {
	A           string `json:"a"`
	B           string `json:"b"`
	Delivery    number `json:"delivery"`
	InFormation bool   `json:"inFormation"`
}

type eventFrame struct {
	Tick int64  `json:"tick"`
	Time int64  `json:"time"` // Unix milliseconds
	Kind string `json:"kind"`
	Text string `json:"text"`
}

type controlFrame struct {
	Stopped []string          `json:"stopped"`
	Cut     [][2]string       `json:"cut"`
	Loss    number            `json:"loss"`
	Faulty  map[string]string `json:"faulty,omitempty"` // what has been done to sensors, by their ids
	Devices bool              `json:"devices,omitempty"`
}

func newFrame(s monitor.Snapshot) frame {
	f := frame{
		Scenario: s.Scenario,
		States:   append([]string{}, s.States...),
		Period:   number(s.Period.Seconds()),
		Tick:     s.Tick,
		Truth:    vector(s.Truth),
		Central:  newEstimateFrame(s.Central),
		Nodes:    convert(s.Nodes, newNodeFrame),
		Links:    convert(s.Links, newLinkFrame),
		Events:   convert(s.Events[max(0, len(s.Events)-maxEvents):], newEventFrame),

		Outputs:      convert(s.Outputs, func(o monitor.Output) outputFrame { return outputFrame(o) }),
		TruthOutputs: vector(s.TruthOutputs),
		Plane:        s.Plane,
		Time:         number(s.Time.UnixMilli()),
		Wall:         s.Wall,
		Silence:      number(s.Silence.Seconds()),
		Stopped:      s.Stopped,

		Real: s.Real, Status: s.CentralStatus, Reason: s.CentralReason, Fleet: newFleetFrame(s),
	}
	if s.Time.IsZero() {
		f.Time = number(math.NaN())
	}
	return f
}

func newEstimateFrame(e monitor.Estimate) estimateFrame {
	return estimateFrame{
		X: vector(e.X), Var: vector(e.Var), MSE: number(e.MSE), Predicted: number(e.PredictedMSE),
		CovXY: number(e.CovXY), Outputs: vector(e.Outputs), OutputsVar: vector(e.OutputsVar),
		Cause: e.Cause, Faulty: monitor.FaultMap(e.Faulty), Unseen: e.Unseen,
	}
}

func newNodeFrame(n monitor.Node) nodeFrame {
	f := nodeFrame{
		ID: n.ID, Position: vector(n.Position), Relay: n.Relay,
		Status: n.Status, Reason: n.Reason, Epoch: n.Epoch, Method: n.Method,
		Tick: n.Tick, Outliers: n.Outliers, estimateFrame: newEstimateFrame(n.Estimate), Distance: number(n.Distance),
	}
	if d := n.Device; !n.Relay {
		f.Device = &deviceFrame{
			Subject: d.Subject, Last: vector(d.Last), Age: number(d.Age), Rate: number(d.PerSecond),
			Overdue: d.Overdue, Unreadable: d.Unreadable, Trouble: d.Trouble, Fault: n.Fault, Noise: vector(n.Noise.SD),
			Learned: n.Noise.Learned,
			Wander:  convert(n.Noise.Rows, func(r estimator.RowNoise) number { return number(math.Sqrt(r.Wander)) }),
			Bias:    convert(n.Noise.Rows, func(r estimator.RowNoise) number { return number(r.B) }),
		}
	}
	return f
}

func newLinkFrame(l monitor.Link) linkFrame {
	return linkFrame{A: l.A, B: l.B, Delivery: number(l.Delivery), InFormation: l.InFormation}
}

func newEventFrame(e monitor.Event) eventFrame {
	return eventFrame{Tick: e.Tick, Time: e.Time.UnixMilli(), Kind: string(e.Kind), Text: e.Text}
}

func newControlFrame(c faults.State) *controlFrame {
	faulty := map[string]string{}
	for id, fault := range c.Faulty {
		faulty[id] = string(fault.Kind)
	}
	return &controlFrame{
		Faulty:  faulty,
		Stopped: append([]string{}, c.Stopped...),
		Cut:     append([][2]string{}, c.Cut...),
		Loss:    number(c.Loss),
	}
}

// number is a float64 that is null where JSON has no spelling for it.
type number float64

func (n number) MarshalJSON() ([]byte, error) {
	v := float64(n)
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return []byte("null"), nil
	}
	return strconv.AppendFloat(nil, v, 'g', -1, 64), nil
}

func vector(values []float64) []number {
	if len(values) == 0 {
		return nil
	}
	return convert(values, func(v float64) number { return number(v) })
}

func convert[From, To any](from []From, f func(From) To) []To {
	to := make([]To, len(from))
	for i, v := range from {
		to[i] = f(v)
	}
	return to
}
