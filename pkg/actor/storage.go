package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Storage keeps an actor's checkpoint from one run to the next: its estimate, the noise that
// it has learned, the faults that it has found and the input that it holds. Any actor of a
// network can start from any other's. The methods are called between ticks, and must not block.
type Storage interface {
	// Load returns the last checkpoint and the time since it was saved, or nil.
	Load() (data []byte, age time.Duration)
	// Ready reports whether it is time for another.
	Ready() bool
	// Save takes one, and may keep the slice.
	Save(data []byte)
}

// keptFilter is what the observer's filter knows beyond its estimates, with targets or without.
type keptFilter interface {
	Resume(keeper *checkpoint.Keeper, run uint32)
	Save(keeper *checkpoint.Keeper, run uint32)
	Noise() (sensors [][]estimator.RowNoise, q []float64)
}

func (o *observerState) keptFilter() keptFilter {
	if o.targets != nil {
		return o.targets
	}
	return o.single
}

// learnedNoise is the central filter's, as it was last looked at. Looking allocates.
type learnedNoise struct {
	sensors [][]estimator.RowNoise
	q       []float64
	at      time.Time
}

func (l *learnedNoise) follow(now time.Time, central keptFilter) {
	if now.Sub(l.at) >= reportInterval {
		l.sensors, l.q = central.Noise()
		l.at = now
	}
}

func (l *learnedNoise) of(index int) []estimator.RowNoise {
	if index < len(l.sensors) {
		return l.sensors[index]
	}
	return nil
}
