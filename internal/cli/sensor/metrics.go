package sensor

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func newCollector(id string, states []string, node *actor.Sensor) prometheus.Collector {
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
			labels["node"] = id
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("kalmesh_sensor_"+name, help, nil, labels), kind, value)
		}
		gauge := func(name, help string, value float64) {
			emit(prometheus.GaugeValue, name, help, value, prometheus.Labels{})
		}
		counter := func(name, help string, value uint64) {
			emit(prometheus.CounterValue, name+"_total", help, float64(value), prometheus.Labels{})
		}
		s := node.Stats()
		gauge("tick", "The last tick published.", float64(s.Tick))
		gauge("epoch", "The number of the node's formation.", float64(s.Epoch))
		gauge("variance", "The variance published, summed over the states.", s.Variance)
		for _, status := range []wire.Status{wire.Converging, wire.OK, wire.Degraded} {
			value := 0.0
			if status == s.Status {
				value = 1
			}
			emit(prometheus.GaugeValue, "status", "1 for the node's status.", value, prometheus.Labels{"status": string(status)})
		}
		if s.Cause != "" {
			emit(prometheus.GaugeValue, "cause", "1 for the cause of the status, while that is not ok.", 1, prometheus.Labels{"cause": s.Cause})
		}
		for _, fault := range s.Faulty {
			emit(prometheus.GaugeValue, "faulty", "1 for each sensor that the node names as faulty.", 1, prometheus.Labels{"sensor": fault.Sensor, "kind": fault.Kind})
		}
		// A state and an output may have one name.
		for _, name := range slices.Compact(slices.Sorted(slices.Values(s.Unseen))) {
			emit(prometheus.GaugeValue, "unseen", "1 for each state or output that no reading shows.", 1, prometheus.Labels{"name": name})
		}
		for i, noise := range s.Noise {
			row := func() prometheus.Labels { return prometheus.Labels{"row": strconv.Itoa(i + 1)} }
			emit(prometheus.GaugeValue, "noise_sd", "The standard deviation of the sensor's white noise, as it is learned or given.", math.Sqrt(noise.R), row())
			emit(prometheus.GaugeValue, "wander_sd", "The standard deviation of its error that changes slowly.", math.Sqrt(noise.Wander), row())
			emit(prometheus.GaugeValue, "bias", "The estimate of its constant error.", noise.B, row())
			emit(prometheus.GaugeValue, "gain", "The estimate of its scale.", 1+noise.G, row())
		}
		for i, q := range s.Q {
			emit(prometheus.GaugeValue, "process_noise_sd", "The standard deviation of a state's noise in one tick, as it is learned.", math.Sqrt(q), prometheus.Labels{"state": states[i]})
		}
		if s.Method != "" {
			emit(prometheus.GaugeValue, "method", "1 for the method in use.", 1, prometheus.Labels{"method": s.Method})
		}
		if d, now := s.Device, time.Now(); d != nil {
			counter("readings", "Readings that came from the device.", d.Readings)
			counter("repeated_readings", "Readings that were retained or delivered twice, and not used again.", d.Repeats)
			counter("unreadable_messages", "The device's messages that could not be read.", d.Unreadable)
			gauge("reading_rate", "The device's recent readings a second.", d.Rate(now))
			for row, value := range d.Last {
				emit(prometheus.GaugeValue, "reading", "The device's last reading.", value, prometheus.Labels{"row": strconv.Itoa(row + 1)})
			}
			if d.Readings > 0 {
				gauge("reading_age_seconds", "The time since the device's last reading came.", now.Sub(d.At).Seconds())
			}
		}
		if s.Targets > 0 || s.RefusedTargets > 0 {
			gauge("targets", "The targets that are not yet forgotten.", float64(s.Targets))
			counter("refused_target_readings", "Readings whose target was not listed, or found no room.", s.RefusedTargets)
		}
		counter("ticks", "Estimates published.", s.Ticks)
		counter("skipped_ticks", "Ticks that the node left out to catch up.", s.SkippedTicks)
		counter("formations", "Formations entered.", s.Formations)
		counter("missing_readings", "Ticks without a whole reading.", s.MissingReadings)
		counter("outliers", "Readings that the gate rejected.", s.Outliers)
		counter("stray_readings", "Readings that were late, repeated or far from the present.", s.StrayReadings)
		counter("lost_messages", "Neighbours' messages that did not come in time.", s.LostMessages)
		counter("withdrawals", "Terms taken back because the other end did not apply its own.", s.Withdrawals)
		counter("refused_messages", "Messages dropped as malformed, or of another version, model or size.", s.Refused)
		counter("overflowed_messages", "Messages dropped because the mailbox was full.", s.Overflowed)
	})
}
