package payload_test

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestStreamNamesTheStatesOrTheOutputs(t *testing.T) {
	sc := &scenario.Scenario{States: []string{"x", `"v"`}}
	if payload.NewStream(sc, "a") != nil {
		t.Error("there is a stream that was not asked for")
	}
	sc.JSONStream = true
	states := payload.NewStream(sc, "a").Estimate(&wire.Estimate{
		K: 7, T: 1792929600.2, Status: wire.Degraded, Reason: "a\nb", Method: "forward", X: []float64{1.5, 1e21}, Var: []float64{4, math.Inf(1)},
	})
	sc.Outputs = []scenario.Output{{Name: "Küche"}}
	outputs := payload.NewStream(sc, "observer").Central(&wire.State{
		K: 7, T: 1792929600, Method: "consensus", X: []float64{1, 2}, Outputs: []float64{21.3}, OutputsVar: []float64{0.25},
		Status: wire.OK, Cause: "c", Faulty: []wire.Fault{{Sensor: "a", Kind: "stuck"}, {Sensor: "b", Kind: "drift"}}, Unseen: []string{"x", `"v"`}, Target: "\xff\n",
	})
	for got, want := range map[string]string{
		string(states): `{"time":"2026-10-25T12:00:00.2Z","k":7,"node":"a","status":"degraded","method":"forward",` +
			`"values":{"x":1.5,"\"v\"":1e+21},"sd":{"x":2,"\"v\"":null},"reason":"a\nb"}`,
		string(outputs): `{"time":"2026-10-25T12:00:00Z","k":7,"node":"observer","status":"ok","method":"consensus",` +
			`"values":{"Küche":21.3},"sd":{"Küche":0.5},"cause":"c","faulty":{"a":"stuck","b":"drift"},"unseen":["x","\"v\""],"target":"\ufffd\n"}`,
	} {
		if got != want || !json.Valid([]byte(got)) {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
