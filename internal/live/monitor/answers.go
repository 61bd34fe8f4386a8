package monitor

import "math"

// answer is the central estimate of something that the user wants to see. What is
// not known is NaN.
type answer struct {
	Output
	value, deviation, truth float64
}

// answers has the outputs, or the states where there are none.
func (s Snapshot) answers() []answer { return s.answersOf(s.Central, s.Truth, s.TruthOutputs) }

func (s Snapshot) answersOf(e Estimate, trueState, trueOutputs []float64) []answer {
	names, values, variances, truth := s.Outputs, e.Outputs, e.OutputsVar, trueOutputs
	if len(names) == 0 {
		values, variances, truth = e.X, e.Var, trueState
		for _, state := range s.States {
			names = append(names, Output{Name: state})
		}
	}
	all := make([]answer, len(names))
	for i, name := range names {
		all[i] = answer{name, entry(values, i), math.Sqrt(entry(variances, i)), entry(truth, i)}
	}
	return all
}

func entry(values []float64, i int) float64 {
	if i < len(values) {
		return values[i]
	}
	return math.NaN()
}
