package wire_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

// object is a message as a client in another language would build it.
type object = map[string]any

func marshal(value any) []byte {
	data, err := msgpack.Marshal(value)
	if err != nil {
		panic(err)
	}
	return data
}

// same treats NaN as equal to itself, and an empty list as equal to none.
func same(a, b any) bool { return fmt.Sprintf("%+v", a) == fmt.Sprintf("%+v", b) }

func fullEstimate() wire.Estimate {
	return wire.Estimate{
		K: 7, Node: "s1", X: []float64{1, -2}, Var: []float64{0.1, 0.2}, Raw: []float64{1.5, -2.5},
		Status: wire.Degraded, Epoch: 3, Reason: "alone", Outlier: true, Run: 9,
		T: 12.5, Method: "forward", Outputs: []float64{21}, OutputsVar: []float64{0.5}, CovXY: -0.1,
		Cause: "unseen", Faulty: []wire.Fault{{Sensor: "s2", Kind: "stuck"}, {Sensor: "s7", Kind: "drift"}}, Unseen: []string{"x", "vx"}, Target: "cart",
	}
}

func fullState() wire.State {
	return wire.State{
		K: 3, X: []float64{1}, Status: wire.Degraded, Reason: "r", Cause: "c", Faulty: []wire.Fault{{Sensor: "a", Kind: "noisy"}}, Unseen: []string{"x"}, Target: "cart",
	}
}

func plainEstimate() object {
	return object{"k": 7, "node": "s1", "x": []float64{1}, "var": []float64{2}, "raw": []float64{3}, "status": "ok", "epoch": 4}
}

func TestSubjects(t *testing.T) {
	s := wire.Subjects("lab")
	got := []string{s.Measurement("a"), s.Input(), s.Estimate(wire.All), s.Central(), s.Truth(), s.Delta("a"), s.Hello("a"), s.Report("a"), s.JSON("a")}
	for i, want := range strings.Fields("measurement.a input estimate.* central truth delta.a hello.a report.a json.a") {
		if got[i] != "kalmesh.lab."+want {
			t.Errorf("got %s for %s", got[i], want)
		}
	}
}

func TestMeasurementBytes(t *testing.T) {
	const want = "\x82\xa1k\x05\xa1y\x91\xcb\x3f\xf8\x00\x00\x00\x00\x00\x00"
	if got := new(wire.Encoder).Measurement(&wire.Measurement{K: 5, Y: []float64{1.5}}); string(got) != want {
		t.Errorf("got % x\nwant % x", got, want)
	}
}

func TestMsgpackReadsWhatIsEncoded(t *testing.T) {
	encoder := func() *wire.Encoder { return new(wire.Encoder) }
	plain := wire.Estimate{K: 7, Node: "s1", X: []float64{1}, Var: []float64{2}, Raw: []float64{3}, Status: wire.OK, Epoch: 4}
	for want, data := range map[string][]byte{
		"map[k:0 run:2 y:[1.5 NaN]]": encoder().Measurement(&wire.Measurement{Y: []float64{1.5, math.NaN()}, Run: 2}),
		"map[y:[]]":                  encoder().Measurement(&wire.Measurement{K: wire.NoTick}),
		"map[k:3 u:[-1]]":            encoder().Input(&wire.Input{K: 3, U: []float64{-1}}),
		"map[k:3 x:[0.1]]":           encoder().State(&wire.State{K: 3, X: []float64{0.1}}),
		"map[k:3 var:[2] x:[0.1]]":   encoder().State(&wire.State{K: 3, X: []float64{0.1}, Var: []float64{2}}),

		"map[k:1 target:cart var:[4] y:[2]]": encoder().Measurement(&wire.Measurement{K: 1, Y: []float64{2}, Var: []float64{4}, Target: "cart"}),
		"map[cause:c faulty:map[a:noisy] k:3 reason:r status:degraded target:cart unseen:[x] x:[1]]": encoder().State(new(fullState())),

		"map[epoch:4 k:7 node:s1 raw:[3] status:ok var:[2] x:[1]]": encoder().Estimate(&plain),

		"map[cause:unseen cov_xy:-0.1 epoch:3 faulty:map[s2:stuck s7:drift] k:7 method:forward node:s1 outlier:true outputs:[21] outputs_var:[0.5] raw:[1.5 -2.5] reason:alone run:9 status:degraded t:12.5 target:cart unseen:[x vx] var:[0.1 0.2] x:[1 -2]]": encoder().Estimate(new(fullEstimate())),
	} {
		var got object
		if err := msgpack.Unmarshal(data, &got); err != nil || fmt.Sprint(got) != want {
			t.Errorf("got %v, %v\nwant %s", got, err, want)
		}
	}
}

func TestReadingsAsClientsSendThem(t *testing.T) {
	nan := math.NaN()
	reading := func(k int64, y ...float64) wire.Measurement { return wire.Measurement{K: k, Y: y} }
	var decoder wire.Decoder
	got := wire.Measurement{Run: 77} // reused, so that nothing may linger
	for data, want := range map[string]wire.Measurement{
		string(marshal(object{"k": 3, "y": []float64{1.5, -2}})):          reading(3, 1.5, -2),
		string(marshal(object{"k": 3.0, "y": 20})):                        reading(3, 20),
		string(marshal(object{"k": wire.MaxTick, "y": float32(0.5)})):     reading(wire.MaxTick, 0.5),
		string(marshal(object{"y": []any{nil, nan, -1}})):                 reading(wire.NoTick, nan, nan, -1),
		string(marshal(object{"k": nil, "y": nil})):                       reading(wire.NoTick),
		string(marshal(object{"y": 1, "run": nil})):                       reading(wire.NoTick, 1),
		string(marshal(object{"y": 1, "tags": object{"a": []int{1, 2}}})): reading(wire.NoTick, 1),

		`{"k": 3, "y": [1.5, -2]}`:                       reading(3, 1.5, -2),
		`{"k": 3.0, "y": 2e1}`:                           reading(3, 20),
		"\ufeff\r\n {\"y\": 1}\n":                        reading(wire.NoTick, 1),
		`{"k": null, "y": null, "run": null}`:            reading(wire.NoTick),
		`{"y": [null, NaN, -Infinity, nan, 4]}`:          reading(wire.NoTick, nan, nan, nan, nan, 4),
		`{"y": 1, "note": "a\nan \"inf\" \\", "u": "V"}`: reading(wire.NoTick, 1),
		`{"y": 1, "Y": 2, "K": "kelvin"}`:                reading(wire.NoTick, 1),
		`{"k": 1, "y": 1, "run": 5.0}`:                   {K: 1, Y: []float64{1}, Run: 5},

		`{"y": 1, "var": 4, "target": 17}`:                             {K: wire.NoTick, Y: []float64{1}, Var: []float64{4}, Target: "17"},
		string(marshal(object{"y": 1, "var": []int{4}, "target": 17})): {K: wire.NoTick, Y: []float64{1}, Var: []float64{4}, Target: "17"},
		`{"y": 1, "var": "its own", "target": null}`:                   reading(wire.NoTick, 1),
		"\xde\x00\x02\xa1y\x15\xa1t\xd4\x00\x00":                       reading(wire.NoTick, 21), // msgpackr's {y: 21, t: undefined}
		"\x81\xa1y\x92\x01\xd4\x00\x00":                                reading(wire.NoTick, 1, nan),

		"7":                                reading(wire.NoTick, 7), // and not MessagePack's 55
		"-21.5\r\n":                        reading(wire.NoTick, -21.5),
		"+021.50\x00":                      reading(wire.NoTick, 21.5),
		`"21.5"`:                           reading(wire.NoTick, 21.5),
		`[1, "2", "unavailable", NaN]`:     reading(wire.NoTick, 1, 2, nan, nan),
		"unavailable":                      reading(wire.NoTick),
		"nan":                              reading(wire.NoTick),
		`{"k": "4", "y": " 2.5"}`:          reading(4, 2.5),
		`{"k": 4, "y": 1, "t": "its own"}`: reading(4, 1),

		string(marshal(21.5)):                         reading(wire.NoTick, 21.5),
		string(marshal(-17)):                          reading(wire.NoTick, -17), // the first byte of a byte order mark
		string(marshal([]any{1, "2.5", nil})):         reading(wire.NoTick, 1, 2.5, nan),
		string(marshal(object{"k": "4", "y": "2.5"})): reading(4, 2.5),
	} {
		if err := decoder.Measurement([]byte(data), &got); err != nil || !same(got, want) {
			t.Errorf("%q: got %+v, %v; want %+v", data, got, err, want)
		}
	}
}

func TestTimesAsDevicesSendThem(t *testing.T) {
	const want = 1798002000.25 // date -u -d 2026-12-23T05:00:00Z +%s
	moment := time.Unix(1798002000, 25e7)
	for _, stamp := range []any{
		want, "1798002000.25", int64(1798002000250), int64(1798002000250000), int64(1798002000250000000), moment,
		"2026-12-23T05:00:00.25Z", "2026-12-23t06:00:00.250+01:00", "2026-12-22 23:30:00.25-0530",
		moment.Local().Format("2006-01-02T15:04:05.000"),
	} {
		text, _ := json.Marshal(object{"y": 1, "t": stamp})
		for _, data := range [][]byte{text, marshal(object{"y": 1, "t": stamp})} {
			var got wire.Measurement
			if err := new(wire.Decoder).Measurement(data, &got); err != nil || math.Abs(got.T-want) > 1e-6 {
				t.Errorf("%q: got %f, %v", data, got.T, err)
			}
		}
	}
}

func TestAClockThatWasNeverSetStillGivesATime(t *testing.T) {
	for _, data := range []string{`{"y": 1, "t": 0}`, `{"y": 1, "t": "1970-01-01T00:00:00Z"}`} {
		var got wire.Measurement
		if err := new(wire.Decoder).Measurement([]byte(data), &got); err != nil || got.T == 0 || got.T > 1 {
			t.Errorf("%s: got %v, %v", data, got.T, err)
		}
	}
}

func TestInputHasItsOwnKey(t *testing.T) {
	var decoder wire.Decoder
	for _, data := range [][]byte{[]byte(`{"k": 2, "u": [4], "y": 5}`), marshal(object{"k": 2, "u": 4, "y": 5})} {
		var got wire.Input
		if err := decoder.Input(data, &got); err != nil || !same(got, wire.Input{K: 2, U: []float64{4}}) {
			t.Errorf("%q: got %+v, %v", data, got, err)
		}
	}
}

func TestBadReadingsAreRefused(t *testing.T) {
	var decoder wire.Decoder
	for _, data := range []string{
		"", " ", "21,5", "warm", "true", "[1", "\x15", "\x00", `{"y": 1`, `{"y": 1} x`, `{"k": 1}`, `{"y": "1 V"}`, `{"y": 1, "t": "noon"}`, `{"y": 1, "t": [1]}`, `{"y": [[1]]}`, `{"y": 1e999}`,
		`{"k": -1, "y": 1}`, `{"k": 1.5, "y": 1}`, `{"k": "one", "y": 1}`, `{"k": 1e17, "y": 1}`, `{"run": -1, "y": 1}`,
		`{"y": 1, "pad": "` + strings.Repeat("x", 1<<20) + `"}`,
		string(marshal(object{"k": 1})),
		string(marshal(object{"k": -1, "y": 1})),
		string(marshal(object{"k": 1.5, "y": 1})),
		string(marshal(object{"k": wire.MaxTick + 1, "y": 1})),
		string(marshal(object{"y": "one"})),
		string(marshal(object{"y": 1})) + "\x00",
		"\x81\xa1y\xdd\xff\xff\xff\xff", // asks msgpack.Unmarshal for 32 GiB
		"\x82\xa1y\x01\xa1z" + strings.Repeat("\x91", 500_000) + "\x00",
	} {
		if err := decoder.Measurement([]byte(data), new(wire.Measurement)); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%.40q: got %v", data, err)
		}
	}
}

func TestEstimateKeepsNothingOfTheLast(t *testing.T) {
	got := fullEstimate()
	want := wire.Estimate{K: 7, Node: "s1", X: []float64{1}, Var: []float64{2}, Raw: []float64{3}, Status: wire.OK, Epoch: 4}
	if err := new(wire.Decoder).Estimate(marshal(plainEstimate()), &got); err != nil || !same(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadEstimatesAndStatesAreRefused(t *testing.T) {
	var decoder wire.Decoder
	for _, change := range []object{{"k": nil}, {"x": []int{}}, {"var": []int{1, 2}}, {"x": "1"}, {"outputs": []int{1}}} {
		message := plainEstimate()
		for key, value := range change {
			message[key] = value
		}
		for _, err := range []error{decoder.Estimate(marshal(message), new(wire.Estimate)), decoder.State(marshal(message), new(wire.State))} {
			if !errors.Is(err, wire.ErrMalformed) {
				t.Errorf("%v: got %v", change, err)
			}
		}
	}
}

func TestRoundTripsAllocateNothing(t *testing.T) {
	var encoder wire.Encoder
	var decoder wire.Decoder
	reading, input := wire.Measurement{K: 1 << 40, Y: []float64{1, 2}, T: 1.8e9, Var: []float64{3, 4}, Target: "cart"}, wire.Input{K: 1, U: []float64{3}}
	estimate, state := fullEstimate(), wire.State{K: 1, X: []float64{1}, Var: []float64{2}, T: 3, Method: "forward", Outputs: []float64{4}, OutputsVar: []float64{5}}
	central := fullState()
	allocations := testing.AllocsPerRun(100, func() {
		if err := errors.Join(
			decoder.Measurement(encoder.Measurement(&reading), &reading), decoder.Input(encoder.Input(&input), &input),
			decoder.Estimate(encoder.Estimate(&estimate), &estimate), decoder.State(encoder.State(&state), &state),
			decoder.State(encoder.State(&central), &central),
		); err != nil {
			t.Fatal(err)
		}
	})
	if allocations > 0 || !reflect.DeepEqual(estimate, fullEstimate()) || !same(central, fullState()) {
		t.Errorf("%v allocations, and the estimate is now %+v", allocations, estimate)
	}
}

func TestDeltaSizeGrowsByItsParts(t *testing.T) {
	if base := wire.DeltaSize(1, 2); wire.DeltaSize(4, 2) != base+3*8 || wire.DeltaSize(1, 5) != base+3 {
		t.Error("a number should take 8 bytes, and a neighbour 1")
	}
}

// FuzzDecoder checks that any bytes are refused, or survive another round trip.
func FuzzDecoder(f *testing.F) {
	f.Add([]byte(`{"k": 1, "y": [1, NaN], "u": 2, "run": 3}`))
	f.Add(marshal(object{"k": 1, "y": []any{1, nil}, "u": 2.5, "other": object{"a": []byte{1}}}))
	f.Add(new(wire.Encoder).Estimate(new(fullEstimate())))
	f.Fuzz(func(t *testing.T, data []byte) {
		var encoder wire.Encoder
		var decoder wire.Decoder
		roundTrip(t, data, decoder.Measurement, encoder.Measurement)
		roundTrip(t, data, decoder.Input, encoder.Input)
		roundTrip(t, data, decoder.Estimate, encoder.Estimate)
		roundTrip(t, data, decoder.State, encoder.State)
	})
}

func roundTrip[M any](t *testing.T, data []byte, decode func([]byte, *M) error, encode func(*M) []byte) {
	var first, second M
	if err := decode(data, &first); err != nil {
		if !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%v is not ErrMalformed", err)
		}
		return
	}
	// Short spellings of numbers grow when they are encoded, perhaps past the limit.
	if again := encode(&first); len(again) <= 1<<20 {
		if err := decode(again, &second); err != nil || !same(first, second) {
			t.Errorf("%+v became %+v, %v", first, second, err)
		}
	}
}
