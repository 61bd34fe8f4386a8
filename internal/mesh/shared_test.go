package mesh_test

import (
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func TestHowAScenarioStarts(t *testing.T) {
	const consensus, forward = estimator.MethodConsensus, estimator.MethodForward
	for text, want := range map[string]struct {
		method estimator.Method
		reason string
	}{
		"": {consensus, ""},
		"sensors: [{id: a, C: 1, R: 1, dropout: 0.001}, {id: b}]":           {consensus, ""},
		"sensors: [{id: a, C: 1, R: 1, dropout: 0.01}, {id: b}]":            {forward, "a does not read on every tick"},
		"sensors: [{id: a, C: 1, R: auto}, {id: b}]":                        {forward, "the noise is learned"},
		"sensors: [{id: a, C: 1, R: 1, bias: 1}, {id: b}]":                  {forward, "a bias"},
		"sensors: [{id: a, C: 1, R: 1, reported: {sd: accuracy}}, {id: b}]": {forward, "their own noise"},
		"model: {states: [x], f: [sin(x)], Q: 1}":                           {forward, "the model is not linear"},
		"sensors: [{id: a, C: 1, R: 1e-14}, {id: b}]":                       {forward, "a state is read without noise"},
	} {
		sc := parse(text)
		got := mesh.SharedFor(sc, false).Choice()
		if got.Method != want.method || !strings.Contains(got.Reason, want.reason) || (got.Reason == "") != (want.reason == "") {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func TestConsensusThatMissesTheLimitRunsOnlyIfAsked(t *testing.T) {
	net, _ := netgen.Any(118) // unstable, with five states and three rows: few networks miss it
	for method, misses := range map[estimator.Method]bool{estimator.MethodAuto: true, estimator.MethodConsensus: false} {
		got := mesh.NewShared(net, estimator.Options{Method: method}, false).Choice()
		if strings.Contains(got.Reason, "times the least possible error") != misses {
			t.Errorf("%s: got %+v", method, got)
		}
	}
}

func TestLearningIsRefusedWhereTheNodesMayNotForward(t *testing.T) {
	sc := parse("model: {A: 1, Q: auto}")
	sc.Options.Method = estimator.MethodConsensus
	if err := mesh.SharedFor(sc, false).Choice().Err; err == nil || !strings.Contains(err.Error(), "kalmesh calibrate") {
		t.Errorf("got %v", err)
	}
}
