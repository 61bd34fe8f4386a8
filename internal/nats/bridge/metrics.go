package bridge

import "github.com/prometheus/client_golang/prometheus"

// Metrics returns the bridge's figures for Prometheus.
func (b *Bridge) Metrics() prometheus.Collector {
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		emit := func(kind prometheus.ValueType, name, help string, value uint64) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("kalmesh_bridge_"+name, help, nil, nil), kind, float64(value))
		}
		var connected uint64
		if b.mqtt.IsConnected() {
			connected = 1
		}
		emit(prometheus.GaugeValue, "connected", "Whether the MQTT broker is connected.", connected)
		emit(prometheus.CounterValue, "readings_total", "Readings and inputs passed to the nodes.", b.inbound.passed.Load())
		emit(prometheus.CounterValue, "unreadable_messages_total", "Messages from MQTT that could not be read.", b.inbound.unreadable.Load())
		emit(prometheus.CounterValue, "estimates_total", "Estimates published by MQTT.", b.published.Load())
		emit(prometheus.CounterValue, "dropped_estimates_total", "Estimates dropped while the MQTT broker was away.", b.dropped.Load())
	})
}
