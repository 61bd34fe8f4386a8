package report

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// NewLink is the link whose addition helps most, of those that were tried.
type NewLink struct {
	From   string  `json:"from"`
	To     string  `json:"to"`
	Weight float64 `json:"weight"`
	// Confirmed says that Before and After are the mean mse of real designs,
	// or of forwarding.
	// Otherwise they are the mean of the limit.
	Confirmed bool   `json:"confirmed"`
	Before    Figure `json:"before"`
	After     Figure `json:"after"`
	// Gain is the share of the error that goes.
	Gain float64 `json:"gain"`

	link estimator.Link
}

type candidate struct {
	link estimator.Link
	cost float64 // by the last sieve that it went through
}

// tryLinks ranks the missing links in three stages, each more exact and more costly than the
// last. The first counts the hops that a link saves, and the second computes the limit. The
// third makes a real design or, under forwarding, a forecast with the sensors' gaps. It
// returns the remaining links, best first, and how many reached the third stage. The budgets
// count work and not time, so that the report is the same on every machine.
func (p *Plan) tryLinks(trials int) (_ []candidate, tested int) {
	net, opt := p.network(), p.Scenario.Options
	opt.Loss = p.Options().Loss
	nodes, n := len(net.Sensors), net.States()
	switch {
	case p.Intersects:
		return nil, 0
	case trials < 0 && p.RunsDesign():
		trials = affordableTrials(nodes, n)
	case trials < 0, trials == 0 && baseline.HasSlowError(net):
		// The limit with white noise ranks them well, so one forecast will do.
		trials = 1
	}
	candidates, diameter := shortcuts(net)
	screened := min(max(10_000_000/(nodes*(diameter+1)*(n*n*n+200)), 1), 32)
	candidates = sieve(net, candidates, max(screened, trials), func(linked estimator.Network) float64 {
		limit, err := limitOf(linked, opt.Rounds)
		if err != nil {
			return math.Inf(1)
		}
		return limit.Mean()
	})
	if trials == 0 {
		return candidates, 0
	}
	candidates = sieve(net, candidates, trials, func(linked estimator.Network) float64 {
		if !p.RunsDesign() {
			return forwardingError(linked, opt.Rounds)
		}
		d, err := estimator.NewDesign(linked, opt)
		if err != nil { // a link can widen the spectrum past what the plant allows
			return math.Inf(1)
		}
		return meanError(d.Predict())
	})
	return candidates, len(candidates)
}

func forwardingError(net estimator.Network, rounds int) float64 {
	forecast, err := baseline.Expect(net, rounds)
	if err != nil {
		return math.Inf(1)
	}
	return forecast.Limit.Mean()
}

// affordableTrials is how many designs fit in about a second. A single trial is not worth its
// wait, since it would have nothing to be compared with.
func affordableTrials(nodes, states int) int {
	if trials := 10_000 / (nodes * (states*states + 16)); trials > 1 {
		return min(trials, 6)
	}
	return 0
}

// sieve computes the network's error with each of the first few candidates, and sorts those.
func sieve(net estimator.Network, candidates []candidate, few int, cost func(estimator.Network) float64) []candidate {
	const atOnce = 4
	candidates = candidates[:min(few, len(candidates))]
	var group sync.WaitGroup
	for worker := range atOnce {
		group.Go(func() {
			for i := worker; i < len(candidates); i += atOnce {
				linked := net
				linked.Links = append(slices.Clip(net.Links), candidates[i].link)
				candidates[i].cost = cost(linked)
			}
		})
	}
	group.Wait()
	slices.SortStableFunc(candidates, byCost)
	return candidates
}

func byCost(a, b candidate) int { return cmp.Compare(a.cost, b.cost) }

// shortcuts lists the missing links, first those that save the most hops between
// all pairs of nodes. In a large network a sample of the nodes stands for all.
func shortcuts(net estimator.Network) (candidates []candidate, diameter int) {
	const sampleSize = 100
	if len(net.Links) == 0 {
		return nil, 0
	}
	sample := make([]int, min(len(net.Sensors), sampleSize))
	for i := range sample {
		sample[i] = i * len(net.Sensors) / len(sample)
	}
	hops, weight := hopsBetween(net.Neighbors(), sample), medianWeight(net.Links)
	for a := range sample {
		diameter = max(diameter, slices.Max(hops[a]))
		for b := a + 1; b < len(sample); b++ {
			if hops[a][b] > 1 {
				link := estimator.Link{From: sample[a], To: sample[b], Weight: weight}
				candidates = append(candidates, candidate{link, -float64(hopsSaved(hops, a, b))})
			}
		}
	}
	slices.SortStableFunc(candidates, byCost)
	return candidates, diameter
}

// hopsSaved counts each pair once, from the end that is nearer to a.
func hopsSaved(hops [][]int, a, b int) (saved int) {
	for i, direct := range hops {
		if toFarEnd := hops[a][i] + 1; toFarEnd < hops[b][i] {
			for j, onward := range hops[b] {
				saved += max(direct[j]-toFarEnd-onward, 0)
			}
		}
	}
	return saved
}

func hopsBetween(neighbors [][]int, sample []int) [][]int {
	between, g := make([][]int, len(sample)), graph.FromNeighbors(neighbors)
	for i, start := range sample {
		hops := g.Search(start).Hops
		for _, end := range sample {
			between[i] = append(between[i], hops[end])
		}
	}
	return between
}

func medianWeight(links []estimator.Link) float64 {
	byWeight := func(a, b estimator.Link) int { return cmp.Compare(a.Weight, b.Weight) }
	return slices.SortedFunc(slices.Values(links), byWeight)[len(links)/2].Weight
}

// leastGain is the share of the error that a new link must remove to be worth naming.
const leastGain = 0.0005

// linksUnjudged reports whether the limit with every reading, which is all that the
// candidates were ranked by, says nothing about this report's errors.
func (r *Design) linksUnjudged() bool { return r.Intersects || r.Averaged != nil && r.linksTested == 0 }

func (r *Design) bestLink(candidates []candidate, meanLimit float64) *NewLink {
	if len(candidates) == 0 || r.linksUnjudged() {
		return nil
	}
	best, before := candidates[0], meanLimit
	if r.linksTested > 0 {
		before = float64(r.MeanMSE)
	}
	gain := 1 - best.cost/before
	if !(gain >= leastGain) {
		return nil
	}
	return &NewLink{
		From: r.network.Sensors[best.link.From].ID, To: r.network.Sensors[best.link.To].ID, Weight: best.link.Weight,
		Confirmed: r.linksTested > 0, Before: Figure(before), After: Figure(best.cost), Gain: gain, link: best.link,
	}
}
