package scenario

import (
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func TestKeysForDevices(t *testing.T) {
	s := mustParse(t, `
clock: wall
json_stream: true
model: {A: [[1, 0], [0, 1]], Q: 1}
sensors:
  - {id: a, C: [1, 0], R: 1, every: 5, dropout: 0.2, source: {subject: home.a}}
  - {id: b, C: [[1, 0], [0, 1]], R: 1, source: {topic: tele/b/SENSOR, field: [BME.T, BME.H], time: Time}}
links: path
outputs: [{name: Küche, C: [1, 2], offset: 21.3, unit: °C}]
estimator: {method: forward}`)
	equal(t, s.Clock, ClockWall)
	equal(t, s.JSONStream, true)
	equal(t, s.Options.Method, estimator.MethodForward)
	equal(t, s.Network.Sensors[0].Every, 5)
	equal(t, s.Network.Sensors[0].Dropout, 0.2)
	equal(t, s.Sources, map[string]Source{"a": {Subject: "home.a"}, "b": {
		Subject: "tele.b.SENSOR", Topic: "tele/b/SENSOR", Fields: []string{"BME.T", "BME.H"}, Time: "Time",
	}})
	equal(t, s.Outputs, []Output{{Name: "Küche", Unit: "°C", C: []float64{1, 2}, Offset: 21.3}})
}

func TestWhatForwardingCanRunLoads(t *testing.T) {
	const sum = "\nsensors: [{id: a, C: [1, 1], R: 1}]"
	mustParse(t, "model: {A: [[1, 0], [0, 1]], Q: [1, 0]}"+sum)
	mustParse(t, "estimator: {method: forward}\nmodel: {A: [[1, 0], [0, 1]], Q: 1}"+sum)
}
