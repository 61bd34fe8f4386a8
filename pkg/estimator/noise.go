package estimator

import "slices"

// SlowError is the part of a row's error that is not white. With it the row reads
//
//	y = (1 + g) h(x) + Offset + b + w + v,
//
// where b and g are unknown constants and w is a first-order Gauss-Markov process.
// A filter estimates the three as hidden states, which are no part of x.
type SlowError struct {
	Bias        float64 // the variance of b
	Gain        float64 // the variance of g
	Wander      float64 // the variance of w
	WanderTicks float64 // its time constant τ: w ← exp(−1/τ) w + noise
}

// Unknown says which parts of a row's error are learned from the readings.
type Unknown struct {
	R, Bias, Gain, Wander bool
}

// Learns reports whether any of the network's noise is learned from the readings.
func (net Network) Learns() bool {
	return len(net.UnknownQ) > 0 || slices.ContainsFunc(net.Sensors, Sensor.Learns)
}

// Learns reports whether any of the sensor's noise is learned from the readings.
func (s Sensor) Learns() bool {
	return slices.ContainsFunc(s.Unknown, func(u Unknown) bool { return u != Unknown{} })
}

// HasSlowError reports whether any row has a bias, a gain or a wander.
func (s Sensor) HasSlowError() bool {
	return slices.ContainsFunc(s.Slow, func(e SlowError) bool { return e.Bias > 0 || e.Gain > 0 || e.Wander > 0 })
}
