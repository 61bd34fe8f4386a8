package dashboard

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/series"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
)

// maxPanels bounds the charts of one answer. The page offers a search for the others.
const maxPanels = 24

// A pastFrame is a stretch of the history as the page reads it. Times are Unix milliseconds.
type pastFrame struct {
	From   int64        `json:"from"`
	To     int64        `json:"to"`
	Width  number       `json:"width"`  // of a bucket
	Oldest int64        `json:"oldest"` // 0 if the history is empty
	OnDisk bool         `json:"onDisk"`
	Found  int          `json:"found"` // the panels that match the search
	Total  int          `json:"total"`
	Panels []panelFrame `json:"panels"`
	Doubts []markFrame  `json:"doubts"` // when all the central filter's values were in doubt
	Events []eventFrame `json:"events"`
}

type panelFrame struct {
	Name     string         `json:"name"`
	Unit     string         `json:"unit"`
	Estimate *bucketsFrame  `json:"estimate"` // null for a sensor that reads no output
	Unseen   []int64        `json:"unseen"`
	Readings []readingFrame `json:"readings"`
}

type readingFrame struct {
	Sensor    string `json:"sensor"`
	Label     string `json:"label"`
	Converted bool   `json:"converted"`
	bucketsFrame
	Outliers bucketsFrame `json:"outliers"`
	Faults   []markFrame  `json:"faults"`
}

type bucketsFrame struct {
	Time []int64  `json:"time"`
	Mean []number `json:"mean"`
	Low  []number `json:"low"`
	High []number `json:"high"`
	SD   []number `json:"sd,omitzero"`
}

type markFrame struct {
	Kind string  `json:"kind"`
	Time []int64 `json:"time"`
}

// servePast answers for the last `seconds` before the time `to`, which is now by default.
func (s server) servePast(w http.ResponseWriter, r *http.Request) {
	if s.Past == nil {
		http.Error(w, "no history is kept of a run in lock-step; give --period or --data", http.StatusNotFound)
		return
	}
	from, to, err := parseStretch(r.URL.Query())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	panels := s.panels()
	f := pastFrame{From: from.UnixMilli(), To: to.UnixMilli(), OnDisk: s.PastOnDisk, Total: len(panels)}
	panels = slices.DeleteFunc(panels, func(p panel) bool { return !p.matches(r.URL.Query().Get("find")) })
	f.Found, panels = len(panels), panels[:min(len(panels), maxPanels)]
	past, err := s.Past(r.Context(), series.Query{From: from, To: to, Wants: shownOn(panels, followed(r))})
	if err != nil {
		reply(w, nil, err)
		return
	}
	f.fill(panels, withoutTargets(past))
	line, err := json.Marshal(f)
	reply(w, line, err)
}

func parseStretch(query url.Values) (from, to time.Time, err error) {
	const century = 100 * 365 * 86400 // seconds
	seconds, err := strconv.ParseInt(query.Get("seconds"), 10, 64)
	if err != nil || seconds < 1 || seconds > century {
		return from, to, errors.New("give the length of the range as seconds, such as seconds=3600")
	}
	if to = time.Now(); query.Has("to") {
		ms, err := strconv.ParseInt(query.Get("to"), 10, 64)
		if err != nil || ms < 0 || ms > 2*century*1000 {
			return from, to, errors.New("give the end of the range as to, in Unix milliseconds")
		}
		to = time.UnixMilli(ms)
	}
	return to.Add(-time.Duration(seconds) * time.Second), to, nil
}

// panels are the scenario's, and then those of the sensors that have joined.
func (s server) panels() []panel {
	panels, nodes := slices.Clone(s.layout().panels), s.Snapshot().Nodes
	for _, node := range nodes[min(len(s.Scenario.Network.Sensors), len(nodes)):] {
		for row := range node.Device.Last {
			panels = append(panels, ownPanel(node.ID, row, len(node.Device.Last)))
		}
	}
	return panels
}

func (p panel) matches(text string) bool {
	has := func(name string) bool { return strings.Contains(strings.ToLower(name), strings.ToLower(text)) }
	return has(p.name) || slices.ContainsFunc(p.rows, func(r panelRow) bool { return has(r.sensor) })
}

func shownOn(panels []panel, target string) func(series.Key) bool {
	names := map[string]bool{}
	for _, p := range panels {
		names[p.name] = true
		for _, r := range p.rows {
			names[r.sensor] = true
		}
	}
	return func(key series.Key) bool {
		return (key.Target == target || key.Kind == series.Fault) && (names[key.Name] || key.Kind == series.Status)
	}
}

// withoutTargets presents one target's series as if the scenario had no targets.
func withoutTargets(past series.Range) series.Range {
	all := past.Series
	past.Series = make(map[series.Key][]series.Bucket, len(all))
	for key, buckets := range all {
		key.Target = ""
		past.Series[key] = buckets
	}
	return past
}

func (f *pastFrame) fill(panels []panel, past series.Range) {
	f.Width = number(past.Width.Seconds() * 1000)
	if !past.Oldest.IsZero() {
		f.Oldest = past.Oldest.UnixMilli()
	}
	f.Events = convert(past.Events, func(e series.Event) eventFrame {
		return eventFrame{Time: e.Time.UnixMilli(), Kind: e.Kind, Text: e.Text}
	})
	f.Doubts = []markFrame{}
	faults := map[string][]markFrame{}
	inOrder := func(a, b series.Key) int { return strings.Compare(a.Name+a.Part, b.Name+b.Part) }
	for _, key := range slices.SortedFunc(maps.Keys(past.Series), inOrder) {
		switch {
		case key.Kind == series.Status && !concernsOnlyUnseen(status.Cause(key.Part)):
			f.Doubts = append(f.Doubts, markFrame{key.Name, times(past.Series[key])})
		case key.Kind == series.Fault:
			faults[key.Name] = append(faults[key.Name], markFrame{key.Part, times(past.Series[key])})
		}
	}
	f.Panels = convert(panels, func(p panel) panelFrame { return newPanelFrame(p, past, faults) })
}

// concernsOnlyUnseen reports whether a cause affects only unobserved states, so that the other
// estimates are still reliable.
func concernsOnlyUnseen(cause status.Cause) bool {
	return cause == status.Unseen || cause == status.Prior
}

func newPanelFrame(p panel, past series.Range, faults map[string][]markFrame) panelFrame {
	f := panelFrame{Name: p.name, Unit: p.unit, Unseen: []int64{}}
	if p.isOutput {
		buckets := past.Series[series.Key{Kind: series.Estimate, Name: p.name}]
		estimate := newBucketsFrame(buckets, 1, 0)
		estimate.SD = convert(buckets, func(b series.Bucket) number { return number(b.SD) })
		f.Estimate, f.Unseen = &estimate, times(past.Series[series.Key{Kind: series.Unseen, Name: p.name}])
	}
	f.Readings = convert(p.rows, func(r panelRow) readingFrame {
		of := func(kind series.Kind) bucketsFrame {
			return newBucketsFrame(past.Series[series.Key{Kind: kind, Name: r.sensor, Part: strconv.Itoa(r.row + 1)}], r.scale, r.shift)
		}
		return readingFrame{r.sensor, r.label(), r.converted(), of(series.Reading), of(series.Outlier), append([]markFrame{}, faults[r.sensor]...)}
	})
	return f
}

func newBucketsFrame(buckets []series.Bucket, scale, shift float64) bucketsFrame {
	return bucketsFrame{
		Time: times(buckets),
		Mean: convert(buckets, func(b series.Bucket) number { return number(scale*b.Mean + shift) }),
		Low:  convert(buckets, func(b series.Bucket) number { return number(min(scale*b.Low, scale*b.High) + shift) }),
		High: convert(buckets, func(b series.Bucket) number { return number(max(scale*b.Low, scale*b.High) + shift) }),
	}
}

func times(buckets []series.Bucket) []int64 {
	return convert(buckets, func(b series.Bucket) int64 { return b.Time.UnixMilli() })
}
