package faultsim

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
)

// stream is the random numbers of one ingredient of a run. Each has its own, so a
// seed keeps its blows and readings when the nodes send other messages, or when an
// ingredient is added.
type stream struct{ *rand.Rand }

func newStream(seed uint64, ingredient string) stream {
	return stream{rand.New(rand.NewPCG(seed, plantsim.Name(ingredient)))}
}

func (r stream) chance(p float64) bool { return r.Float64() < p }

func (r stream) within(limit time.Duration) time.Duration {
	return time.Duration(r.Float64() * float64(limit))
}

// maybe is 0 in a third of the draws, so that no kind of fault is always hidden
// behind another.
func (r stream) maybe(most float64) float64 { return most * max(1.5*r.Float64()-0.5, 0) }

// scale is uniform in its logarithm.
func (r stream) scale(least, most float64) float64 { return least * math.Pow(most/least, r.Float64()) }

func (r stream) sign() float64 { return float64(2*r.IntN(2) - 1) }
