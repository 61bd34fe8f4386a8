package monitor

import (
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

var allMetrics []*prometheus.Desc

func describe(name, help string, labels ...string) *prometheus.Desc {
	desc := prometheus.NewDesc("kalmesh_observer_"+name, help, labels, nil)
	allMetrics = append(allMetrics, desc)
	return desc
}

var (
	tickMetric         = describe("tick", "The last tick observed.")
	tickAgeMetric      = describe("tick_age_seconds", "How long ago the last tick was observed, or the observer started.")
	centralMSEMetric   = describe("central_mse", "The centralized filter's recent mean squared error; NaN without a truth.")
	outputMetric       = describe("output", "The centralized estimate of an output, or of a state where there are none.", "name", "unit")
	outputSDMetric     = describe("output_sd", "The standard deviation of that estimate.", "name", "unit")
	centralOKMetric    = describe("central_ok", "Whether the centralized filter's status is ok.")
	centralCauseMetric = describe("central_cause", "1 for the cause of its status, while that is not ok.", "cause")
	unseenMetric       = describe("unseen", "1 for each state or output that no reading shows.", "name")
	faultyMetric       = describe("sensor_faulty", "1 for each sensor that is named as faulty.", "node", "kind")
	causeMetric        = describe("node_cause", "1 for the cause of the node's status, while that is not ok.", "node", "cause")
	targetsMetric      = describe("targets", "How many targets are being read, and how many are idle.", "state")
	upMetric           = describe("node_up", "Whether the node publishes estimates.", "node")
	okMetric           = describe("node_ok", "Whether the node's status is ok.", "node")
	methodMetric       = describe("node_method", "Whether the node runs this method.", "node", "method")
	mseMetric          = describe("node_mse", "The node's recent mean squared error, against the truth or else the centralized filter.", "node")
	varianceMetric     = describe("node_variance", "The variance that the node publishes, summed over the states.", "node")
	deliveryMetric     = describe("link_delivery_ratio", "The share of recent messages that came in time, in the worse direction.", "a", "b")
	readingMetric      = describe("reading", "The last reading of the node's device; rows count from 1.", "node", "row")
	readingAgeMetric   = describe("reading_age_seconds", "How long ago that came; absent until one has.", "node")
	noiseMetric        = describe("noise_sd", "A row's noise, where some is learned or slow. The part is white, wander, bias or gain.", "node", "row", "part")
	processNoiseMetric = describe("process_noise_sd", "The learned process noise of a state, over one tick.", "state")
	rateMetric         = describe("reading_rate", "The device's recent readings per second.", "node")
)

var refusedTargetsMetric = describe("refused_target_readings_total", "Readings whose target was not listed, or found no room.")

// Describe implements prometheus.Collector.
func (m *Monitor) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range allMetrics {
		out <- desc
	}
}

type gauges chan<- prometheus.Metric

func (g gauges) set(desc *prometheus.Desc, value float64, labels ...string) {
	g <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (g gauges) flag(desc *prometheus.Desc, on bool, labels ...string) {
	g.set(desc, map[bool]float64{true: 1}[on], labels...)
}

// Collect implements prometheus.Collector. Estimates that have stopped are left
// out, so that a chart of them has a gap and no flat line.
func (m *Monitor) Collect(out chan<- prometheus.Metric) {
	g, s := gauges(out), m.Snapshot()
	g.set(tickMetric, float64(s.Tick))
	g.set(tickAgeMetric, s.Silence.Seconds())
	g.set(centralMSEMetric, s.Central.MSE)
	g.flag(centralOKMetric, s.CentralStatus == OK && !s.Stopped)
	if !s.Stopped {
		g.doubts(s)
	}
	if read, idle := s.countTargets(); s.HasTargets { // ids come from outside, and would be labels without bound
		g.set(targetsMetric, float64(read), "read")
		g.set(targetsMetric, float64(idle), "idle")
		out <- prometheus.MustNewConstMetric(refusedTargetsMetric, prometheus.CounterValue, float64(s.RefusedTargets))
	}
	for _, a := range s.answers() {
		if !s.Stopped && !math.IsNaN(a.value) {
			g.set(outputMetric, a.value, a.Name, a.Unit)
			g.set(outputSDMetric, a.deviation, a.Name, a.Unit)
		}
	}
	for _, node := range s.Nodes {
		g.node(node)
		if !node.Relay {
			g.device(node.ID, node.Device)
			g.noise(node.ID, node.Noise.Rows)
		}
	}
	for i, variance := range s.Q[:min(len(s.Q), len(s.States))] {
		g.set(processNoiseMetric, math.Sqrt(variance), s.States[i])
	}
	for _, l := range s.Links {
		g.set(deliveryMetric, l.Delivery, l.A, l.B)
	}
}

func (g gauges) doubts(s Snapshot) {
	if s.Central.Cause != "" {
		g.set(centralCauseMetric, 1, s.Central.Cause)
	}
	// A state and an output may have one name.
	for _, name := range slices.Compact(slices.Sorted(slices.Values(s.Central.Unseen))) {
		g.set(unseenMetric, 1, name)
	}
	for _, fault := range s.Faulty {
		g.set(faultyMetric, 1, fault.Sensor, Printable(fault.Kind))
	}
}

func (g gauges) node(n Node) {
	g.flag(upMetric, n.Status != Down, n.ID)
	g.flag(okMetric, n.Status == OK, n.ID)
	if n.Status == Down {
		return
	}
	if n.Cause != "" {
		g.set(causeMetric, 1, n.ID, Printable(n.Cause))
	}
	g.set(mseMetric, n.MSE, n.ID)
	g.set(varianceMetric, n.PredictedMSE, n.ID)
	for _, method := range []estimator.Method{estimator.MethodConsensus, estimator.MethodForward} {
		g.flag(methodMetric, n.Method == string(method), n.ID, string(method))
	}
}

func (g gauges) device(id string, d Device) {
	g.set(rateMetric, d.PerSecond, id)
	if !math.IsNaN(d.Age) {
		g.set(readingAgeMetric, d.Age, id)
	}
	for row, value := range d.Last {
		g.set(readingMetric, value, id, strconv.Itoa(row+1))
	}
}

func (g gauges) noise(id string, rows []estimator.RowNoise) {
	for i, row := range rows {
		for part, variance := range map[string]float64{"white": row.R, "wander": row.Wander, "bias": row.Bias, "gain": row.Gain} {
			if variance > 0 {
				g.set(noiseMetric, math.Sqrt(variance), id, strconv.Itoa(i+1), part)
			}
		}
	}
}
