package faultsim

import (
	"errors"
	"flag"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kalmesh/kalmesh/internal/cli"
)

var (
	seeds      = flag.Uint64("seeds", 200, "how many seeds to run")
	first      = flag.Uint64("from", 0, "the first seed of the storms")
	replay     = flag.Int64("seed", -1, "replay this seed alone, with its log")
	trace      = flag.Bool("estimates", false, "with -seed, log every reading and estimate too")
	badSensors = flag.Bool("bad-sensors", false, "add bad readings, faulty sensors and jumps of the state")
)

// sweep runs seeds on all cores, and hands over each outcome in turn.
func sweep(count uint64, opt Options, take func(seed uint64, r Result, err error)) {
	var next atomic.Uint64
	next.Store(*first)
	var mu sync.Mutex
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for seed := next.Add(1) - 1; seed < *first+count; seed = next.Add(1) - 1 {
				r, err := Run(seed, opt)
				mu.Lock()
				take(seed, r, err)
				mu.Unlock()
			}
		})
	}
	workers.Wait()
}

// replayOptions are those of a run whose log is wanted.
func replayOptions() Options {
	return Options{BadSensors: *badSensors, Log: cli.NewLogger(os.Stderr, slog.LevelDebug), Trace: *trace}
}

func (r *Result) add(other Result) {
	r.OK, r.Error, r.Estimates, r.Excused = r.OK+other.OK, r.Error+other.Error, r.Estimates+other.Estimates, r.Excused+other.Excused
	r.Misnamed += other.Misnamed
	r.Formations, r.MethodChanges = r.Formations+other.Formations, r.MethodChanges+other.MethodChanges
	r.Worst, r.CalmTicks = max(r.Worst, other.Worst), max(r.CalmTicks, other.CalmTicks)
}

func TestEveryStormEndsInOneExactFormation(t *testing.T) {
	if *replay >= 0 {
		r, err := Run(uint64(*replay), replayOptions())
		if t.Logf("%+v", r); err != nil {
			t.Fatal(err)
		}
		return
	}
	count := *seeds
	if testing.Short() {
		count = 6
	}
	byNetwork, failed := map[string]Result{}, 0
	var total Result
	sweep(count, Options{BadSensors: *badSensors}, func(seed uint64, r Result, err error) {
		if r.Misnamed > 0 {
			t.Logf("in seed %d, %.0f estimates name a healthy sensor", seed, r.Misnamed)
		}
		if total.add(r); err != nil {
			failed++
			t.Error(err)
			return
		}
		sum := byNetwork[r.Network]
		sum.add(r)
		byNetwork[r.Network] = sum
	})
	for _, name := range slices.Sorted(maps.Keys(byNetwork)) {
		sum := byNetwork[name]
		t.Logf("%s: %.0f%% of %.0f estimates ok, error %.3g × variance", name, 100*sum.OK/sum.Estimates, sum.Estimates, sum.Error/sum.OK)
		if !(sum.Error < 2*sum.OK && sum.Error > sum.OK/2) {
			t.Errorf("%s: the error of ok nodes is not within twice their variance", name)
		}
	}
	t.Logf("%d formations entered and %d changes of method; settled within %d ticks", total.Formations, total.MethodChanges, total.CalmTicks)
	t.Logf("of %.0f ok estimates the worst has %.3g × its variance, and %.0f are excused", total.OK, total.Worst, total.Excused)
	t.Logf("%.0f estimates name a sensor that has given no bad reading", total.Misnamed)
	if failed > 0 {
		t.Logf("%d of %d seeds fail; to replay one, add -v -seed N", failed, count)
	}
}

func TestStormsFailWithoutWithdrawal(t *testing.T) {
	// Some storms lose nothing, and a formation that starts in the calm is exact anyway.
	count, failed := max(*seeds/10, 12), 0
	sweep(count, Options{KeepLoneTerms: true}, func(seed uint64, _ Result, err error) {
		if err == nil {
			return
		}
		failed++
		if _, with := Run(seed, Options{}); with != nil || !errors.Is(err, errWrong) && !strings.Contains(err.Error(), "from its Kalman estimate") {
			t.Errorf("the failure is not the ledger's: %v", err)
		}
	})
	t.Logf("%d of %d seeds fail", failed, count)
	if failed == 0 {
		t.Error("the simulator does not notice a broken ledger")
	}
}

func TestASeedReplays(t *testing.T) {
	for seed := range uint64(3) {
		once, _ := Run(seed, Options{BadSensors: true})
		if again, _ := Run(seed, Options{BadSensors: true}); again != once {
			t.Errorf("seed %d gave %+v, then %+v", seed, once, again)
		}
	}
}
