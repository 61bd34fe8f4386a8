package fit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const oneRoom = `model: {A: 0.995, Q: 0.05}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: 1}, {id: d, C: 1, R: 1}, {id: e, C: 1, R: 1}]
links: ring`

func TestFaultsAreNotFitted(t *testing.T) {
	const from, to = 300, 450
	rng := rand.New(rand.NewPCG(9, 10))
	for name, read := range map[string]func(k int, y float64) float64{
		"stuck":  func(int, float64) float64 { return 85 },
		"offset": func(_ int, y float64) float64 { return y + 6 },
		"drift":  func(k int, y float64) float64 { return y + 0.1*float64(k-from) },
		"noisy":  func(_ int, y float64) float64 { return y + 5*rng.NormFloat64() },
		"none":   func(_ int, y float64) float64 { return y },
	} {
		t.Run(name, func(t *testing.T) {
			log := knownLog(oneRoom, 800)
			for k := from; k < to; k++ {
				log.Rows[k][2] = read(k, log.Rows[k][2])
			}
			result, sc := fitted(t, log, Options{Family: Factors})
			r, notes := sc.Network.Sensors[2].R.At(0, 0), strings.Join(result.Notes, "\n")
			t.Logf("%v, R %.2f; %s", result.Chosen.Shape, r, notes)
			if result.Chosen.States != 1 || math.Abs(r-1) > 0.3 {
				t.Error("want one factor, and an R of 1")
			}
			if named := strings.Count(notes, "of s3, where it is faulty"); named != len(result.Notes) || (named == 0) != (name == "none") {
				t.Error("want notes on the faulty sensor alone")
			}
		})
	}
}

func TestASensorInAnotherRoomIsNotFaulty(t *testing.T) {
	log, other := knownLog(oneRoom, 800), knownLog("model: {A: 0.99, Q: 0.2}\nsensors: [{id: a, C: 1, R: 0.3}]", 800)
	for k, row := range log.Rows {
		row[4] = other.Rows[799-k][0]
	}
	if result, _ := fitted(t, log, Options{Family: Factors}); result.Faulty > 0 {
		t.Errorf("notes: %q", result.Notes)
	}
}

// randomModel is a stable one, with readings that have no gaps.
func randomModel(states, sensors, ticks int) (model, *mat.Dense) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(rows, columns int) *mat.Dense {
		m := mat.NewDense(rows, columns, nil)
		m.Apply(func(int, int, float64) float64 { return rng.NormFloat64() }, m)
		return m
	}
	m := model{
		Shape: Shape{Factors, states}, c: random(sensors, states), q: linalg.Eye(states), p0: linalg.Eye(states),
		a: linalg.Add(linalg.Scale(0.5, linalg.Eye(states)), linalg.Scale(0.05, random(states, states))),
		r: make([]float64, sensors), offset: random(1, sensors).RawRowView(0),
	}
	for i := range m.r {
		m.r[i] = 1 + rng.Float64()
	}
	return m, random(ticks, sensors)
}

func generalSmoother(m model, y *mat.Dense, each func(estimator.Belief, []bool) error) error {
	log := make([][]float64, linalg.Rows(y))
	for t := range log {
		log[t] = y.RawRowView(t)
	}
	return estimator.Smooth(m.network(), log, nil, estimator.SmoothOptions{NoAudit: true}, each)
}

func TestTheSmootherAgreesWithTheGeneralOne(t *testing.T) {
	const forgotten = 20 // the two put their prior on different ticks
	m, y := randomModel(3, 4, 200)
	y.Set(100, 1, math.NaN())
	own := must(m.smooth(m.filter(y)))
	err := generalSmoother(m, y, func(b estimator.Belief, _ []bool) error {
		k := int(b.Tick - 1)
		if k > forgotten && !(mat.EqualApprox(own.states.RowView(k), mat.NewVecDense(3, b.X), 1e-4) && mat.EqualApprox(own.covariances[k], mat.NewDense(3, 3, b.Covariance), 1e-4)) {
			return fmt.Errorf("tick %d: %v, against %v", b.Tick, own.states.RawRowView(k), b.X)
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}

// EM smooths a log hundreds of times. This package's smoother computes a covariance only
// until it has settled, which the general one cannot do.
func BenchmarkSmootherAgainstTheGeneralOne(b *testing.B) {
	for _, size := range [][2]int{{2, 5}, {4, 9}, {19, 19}} {
		b.Run(fmt.Sprintf("%d states, %d sensors", size[0], size[1]), func(b *testing.B) {
			m, y := randomModel(size[0], size[1], 3000)
			var own, general time.Duration
			for b.Loop() {
				start := time.Now()
				must(m.smooth(m.filter(y)))
				own, start = own+time.Since(start), time.Now()
				must(0, generalSmoother(m, y, func(estimator.Belief, []bool) error { return nil }))
				general += time.Since(start)
			}
			b.ReportMetric(float64(general)/float64(own), "general/own")
		})
	}
}
