package estimator_test

import (
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func central(t testing.TB, net estimator.Network) *estimator.Central {
	t.Helper()
	f, err := estimator.NewCentral(net, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// The kinds include correlated and singular R, relays, offsets and a known input.
func TestCentralIsTheTextbookFilterWithMissingReadings(t *testing.T) {
	for seed := range *seeds / 2 {
		net, kind := netgen.Any(seed)
		t.Run(fmt.Sprint(seed, " ", kind), func(t *testing.T) {
			world, f := newPlant(t, net, seed), central(t, net)
			book := newTextbook(world, net.P0)
			for k := range 40 {
				y, u := world.step()
				for i := range y {
					if k%10 == 9 || world.rng.Float64() < 0.3 {
						y[i] = math.NaN()
					}
				}
				if book.step(t, y, u); k%20 == 9 {
					y = nil
				}
				f.Step(y, u)
				wantSame(t, "the estimate", col(f.Estimate()), col(book.x), 1e-9)
				wantSame(t, "the covariance", f.Covariance(), book.p, 1e-9)
			}
		})
	}
}

// A textbook filter would have to invert a singular matrix here.
func TestCentralTakesTheSameExactReadingTwice(t *testing.T) {
	net := watched(dense([]float64{1, 0.1}, []float64{0, 1}), dense([]float64{1, 0.3}, []float64{3, 0.9}), path)
	net.Sensors[0].R, net.Sensors[1].R = row(0), row(0)
	world, f := newPlant(t, net, 1), central(t, net)
	book := newTextbook(world, diag(1, 1))
	for range 200 {
		y, _ := world.step()
		f.Step(y, nil)
		book.step(t, []float64{y[0], math.NaN()}, nil)
		wantSame(t, "the estimate", col(f.Estimate()), col(book.x), 1e-9)
		wantSame(t, "the covariance", f.Covariance(), book.p, 1e-9)
	}
}

func TestCentralRecoversFromALongSilence(t *testing.T) {
	net := watched(diag(0.9, 1.5), dense([]float64{1, 0}, []float64{1, 1}), path)
	net.X0 = []float64{1, 1}
	f := central(t, net)
	for range 5000 {
		f.Step(nil, nil)
	}
	for range 500 {
		f.Step([]float64{0, 0}, nil)
	}
	wantSame(t, "the estimate", col(f.Estimate()), mat.NewDense(2, 1, nil), 1e-9)
	wantSame(t, "the covariance", f.Covariance(), design(t, net, estimator.Options{}).Posterior(), 1e-9)
}

func TestCentralRefusesABadStart(t *testing.T) {
	net := load(t, "ring4").Network
	_, err := estimator.NewCentral(net, []float64{1}, nil)
	wantRefusal(t, err, estimator.ErrInvalid, "X0")
	_, err = estimator.NewCentral(net, nil, diag(1, -1))
	wantRefusal(t, err, estimator.ErrInvalid, "P0")
}

func TestCentralAllocatesNothing(t *testing.T) {
	net, _ := netgen.Any(13) // correlated noise
	f := central(t, net)
	y, u := newPlant(t, net, 1).step()
	y[1] = math.NaN()
	if count := testing.AllocsPerRun(1, func() { f.Step(y, u) }); count > 0 {
		t.Errorf("%v allocations", count)
	}
}
