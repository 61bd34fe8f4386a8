package catalog

import (
	"math"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const turn = `
period: 1s
model:
  states: [x, vx, y, vy]
  continuous: true
  A: [[0, 1, 0, 0], [0, 0, 0, -0.3], [0, 0, 0, 1], [0, 0.3, 0, 0]]
  Q: [0, 0.15, 0, 0.15]
inputs: [{name: wind}]
sensors: [{id: a, h: "hypot(x, y)", R: 1}]
estimator: {rounds: 2}`

func parse(t *testing.T, old, replacement string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(strings.Replace(turn, old, replacement, 1)), "turn.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

func TestIdentitySaysWhatDiffers(t *testing.T) {
	own := Identify(parse(t, "", ""))
	for _, c := range [][3]string{
		{"[x, vx, y, vy]", "[y, vy, x, vx]", "states [y, vy, x, vx] there and [x, vx, y, vy] here"},
		{"0, 0.15]", "0, 0.1501]", "the files differ in Q"},
		{"-0.3", "0.3", "the files differ in A"},
		{"1s", "2s", "dt 2 there and 1 here"},
		{"continuous: true", "", "only this file has dt"},
		{"rounds: 2", "learn: true", "rounds 1 there and 2 here, and only that file has the learned parts of Q"},
		{"wind}", "wind, sum: true}", "inputs [wind (sum)] there and [wind] here"},
		{"period", "targets: auto\nperiod", "only that file has targets"},
		{"0.15]", "0.45 / 3]", ""},
		{"Q:", "x0: 5\n  Q:", ""},
		{"R: 1", "R: auto", ""},
	} {
		other := Identify(parse(t, c[0], c[1]))
		if got := own.Difference(other); got != c[2] || (own.Fingerprint() == other.Fingerprint()) != (c[2] == "") {
			t.Errorf("with %q the difference is %q, want %q", c[1], got, c[2])
		}
	}
}

func TestIdentityHasNoComputedNumber(t *testing.T) {
	sc := parse(t, "", "")
	if stated, _, _ := sc.Stated(); stated.A.At(1, 3) != -0.3 || stated.Q.At(0, 0) != 0 {
		t.Errorf("the stated model is discretised: %v", stated)
	}
	if elsewhere := parse(t, "Q:", "x0: 5\n  Q:"); !Describe(sc.Network.Sensors[0]).Equal(Describe(elsewhere.Network.Sensors[0])) {
		t.Error("a sensor's description depends on where it is linearised")
	}
}

func TestIdentityFollowsAProgramsChanges(t *testing.T) {
	sc := parse(t, "", "")
	var seen []Identity
	for _, q := range []float64{sc.Network.Q.At(0, 0), 1e-60, 1e-61, math.Pi} {
		sc.Network.Q.Set(0, 0, q)
		for _, earlier := range seen {
			if earlier == Identify(sc) {
				t.Errorf("a Q of %v changes nothing", q)
			}
		}
		seen = append(seen, Identify(sc))
	}
}
