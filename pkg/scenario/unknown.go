package scenario

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// statedPlant is the model as the file gives it, before it is discretised.
type statedPlant struct {
	a, b, q    *mat.Dense
	typedQ     *mat.Dense // q before its rounding is mended
	auto       []bool     // for each state
	continuous bool
	dt         float64 // the seconds in a tick; 0 in lock-step with no dt
}

// markUnknown tells the network which of its noise is to be learned.
func (p *parser) markUnknown() error { return p.setUnknown(false) }

// AsFirstGuesses returns the scenario to calibrate. If it has any auto, it is returned as it
// is. Otherwise it is treated as if it said learn: true, and every bias, gain and wander that
// it does not mention is learned too.
func (s *Scenario) AsFirstGuesses() (*Scenario, error) {
	if len(s.Auto) > 0 {
		return s, nil
	}
	if s.plant.q == nil || len(s.stated) != len(s.Network.Sensors) || s.checksum != checksum(s.Network) {
		return nil, s.Explain(errors.New("the scenario is not as its file gives it"))
	}
	guess := *s
	guess.Learn, guess.Network.Sensors = true, slices.Clone(s.Network.Sensors)
	if err := guess.setUnknown(true); err != nil {
		return nil, s.Explain(err)
	}
	return &guess, nil
}

// setUnknown marks what is auto, and under Learn what is given. With everySlowError it
// also marks the slow errors that the file does not mention.
func (s *Scenario) setUnknown(everySlowError bool) error {
	net := &s.Network
	for i, stated := range s.stated {
		net.Sensors[i].Unknown = stated.unknown(net.Sensors[i], s.Learn, everySlowError)
	}
	blocks, n := s.plant.unknownBlocks(s.Learn), net.States()
	if len(blocks)*n*n > maxExpanded {
		return errorAt(0, "model.Q has %d parts to learn, over the limit of %d for %d states", len(blocks), maxExpanded/(n*n), n).
			fix("give numbers for some of them, or split the model")
	}
	net.UnknownQ = nil
	for _, states := range blocks {
		part, err := s.plant.part(states)
		if err != nil {
			return errorAt(0, "model.Q cannot be discretised at %s: %v", s.States[states[0]], err).fix("check its units, or use a shorter dt")
		}
		net.UnknownQ = append(net.UnknownQ, part)
	}
	s.checksum = checksum(*net)
	return nil
}

// unknownBlocks lists the states of each part of Q that has one factor to learn: a
// variance that is auto, or under learn any set of states that covariances connect.
func (sp statedPlant) unknownBlocks(learn bool) (blocks [][]int) {
	taken := make([]bool, len(sp.auto))
	for first, auto := range sp.auto {
		if taken[first] || !auto && (!learn || sp.typedQ.At(first, first) == 0) {
			continue
		}
		block := []int{first}
		taken[first] = true
		for next := 0; next < len(block); next++ {
			for j, covariance := range sp.typedQ.RawRowView(block[next]) {
				if covariance != 0 && !taken[j] {
					block, taken[j] = append(block, j), true
				}
			}
		}
		slices.Sort(block)
		blocks = append(blocks, block)
	}
	return blocks
}

// part returns what a block of the file's Q adds in one tick. Discretising is linear in
// Q, so the parts add up to the whole.
func (sp statedPlant) part(states []int) (part *mat.Dense, err error) {
	part = block(sp.q, states)
	if sp.continuous {
		_, _, part, err = control.Discretize(sp.a, nil, part, sp.dt)
	}
	return part, err
}

// block returns q with zeros outside the rows and columns of the states.
func block(q *mat.Dense, states []int) *mat.Dense {
	n, _ := q.Dims()
	part := mat.NewDense(n, n, nil)
	for _, i := range states {
		for _, j := range states {
			part.Set(i, j, q.At(i, j))
		}
	}
	return part
}

// unknown says which errors of each row are learned, or returns nil if none is. A
// variance of 0 is never a guess: it says that there is no such error.
func (stated statedNoise) unknown(sensor estimator.Sensor, learn, everySlowError bool) []estimator.Unknown {
	unknown := make([]estimator.Unknown, len(stated))
	for i, row := range stated {
		var slow estimator.SlowError
		if sensor.Slow != nil {
			slow = sensor.Slow[i]
		}
		noisy := sensor.R.At(i, i) > 0
		implied := row.auto.R || everySlowError && noisy
		unknown[i] = estimator.Unknown{
			R:    row.auto.R || learn && noisy,
			Bias: row.auto.Bias || learn && slow.Bias > 0 || implied && !row.hasBias,
			// An angle has no unknown gain, since a full turn fixes its scale.
			Gain:   row.auto.Gain || learn && slow.Gain > 0 || implied && !row.hasGain && sensor.Turn(i) == 0,
			Wander: row.auto.Wander || learn && slow.Wander > 0 || implied && !row.hasWander,
		}
	}
	if !(estimator.Sensor{Unknown: unknown}).Learns() {
		return nil
	}
	return unknown
}
