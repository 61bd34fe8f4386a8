// Package mse sums up errors as mean squares.
package mse

import "math"

// Squared is the squared error ‖x − truth‖², summed over the states.
func Squared(x, truth []float64) (sum float64) {
	for i, v := range x {
		sum += (v - truth[i]) * (v - truth[i])
	}
	return sum
}

// Mean is a running mean of squared errors. Without any, its results are NaN.
type Mean struct{ Count, Sum float64 }

// Add counts one squared error.
func (m *Mean) Add(squared float64) { m.Count, m.Sum = m.Count+1, m.Sum+squared }

// Merge counts all the errors of another mean.
func (m *Mean) Merge(other Mean) { m.Count, m.Sum = m.Count+other.Count, m.Sum+other.Sum }

// MSE is the mean squared error.
func (m Mean) MSE() float64 { return m.Sum / m.Count }

// RMS is its square root.
func (m Mean) RMS() float64 { return math.Sqrt(m.MSE()) }
