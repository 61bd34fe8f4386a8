package peer

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/kalmesh/kalmesh/internal/codec/pack"
)

// encode and decode take a message of any kind.
func encode(message any) []byte {
	var c Codec
	switch m := message.(type) {
	case *Delta:
		return c.EncodeDelta(m)
	case *Gossip:
		return c.EncodeGossip(m)
	case *Hello:
		return c.EncodeHello(*m)
	case *Report:
		return c.EncodeReport(m)
	}
	return EncodePlan(*message.(*Plan))
}

// decode returns what each decoder made of the bytes, and why the others refused.
func decode(data []byte) (messages []any, refusals []error) {
	keep := func(message any, err error) {
		if err == nil {
			messages = append(messages, message)
		} else {
			refusals = append(refusals, err)
		}
	}
	var c Codec
	var delta Delta
	if gossip, err := c.Decode(data, &delta); gossip != nil {
		keep(gossip, err)
	} else {
		keep(&delta, err)
	}
	hello, err := c.DecodeHello(data)
	keep(&hello, err)
	report, err := c.DecodeReport(data)
	keep(&report, err)
	plan, err := DecodePlan(data)
	keep(&plan, err)
	return messages, refusals
}

// fill gives every field a value of its own, so that one which the codec forgets
// or swaps is found without being listed here. Its ints are valid indices.
func fill(v reflect.Value, rng *rand.Rand) {
	if v.Type() == reflect.TypeFor[Readings]() {
		v.SetBytes(Readings(nil).Append(Reading{Sensor: rng.Uint32(), Age: 3, Count: 2, Revision: 4, Y: []float64{rng.Float64(), math.NaN()}}))
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), rng)
	case reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i), rng)
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 3, 3))
		for i := range v.Len() {
			fill(v.Index(i), rng)
		}
	case reflect.String:
		v.SetString(fmt.Sprint("Id_-", rng.IntN(1000)))
	case reflect.Bool:
		v.SetBool(rng.IntN(2) == 0)
	case reflect.Float64:
		v.SetFloat(rng.Float64())
	case reflect.Int:
		v.SetInt(rng.Int64N(3))
	case reflect.Int64:
		v.SetInt(rng.Int64N(1 << 53))
	default:
		v.SetUint(rng.Uint64N(maxCounter))
	}
}

func samples(seed uint64) []any {
	messages := []any{new(Delta), new(Gossip), new(Hello), new(Report), new(Plan)}
	rng := rand.New(rand.NewPCG(seed, 0))
	for _, m := range messages {
		fill(reflect.ValueOf(m).Elem(), rng)
	}
	return append(messages, &Delta{Header: Header{Tick: -1}}, &Gossip{})
}

func TestEveryFieldSurvives(t *testing.T) {
	for seed := range uint64(20) {
		for _, want := range samples(seed) {
			data := encode(want)
			if err := msgpack.Unmarshal(data, new([]any)); err != nil {
				t.Errorf("%T is not MessagePack: %v", want, err)
			}
			got, refusals := decode(data)
			clear(data) // a message may keep none of NATS's memory
			if len(got) != 1 || !reflect.DeepEqual(got[0], want) {
				t.Fatalf("seed %d: %+v came back as %+v; refusals %v", seed, want, got, refusals)
			}
		}
	}
}

// A change to these bytes needs a new Version, once there has been a release.
func TestHelloBytes(t *testing.T) {
	const want = "\x97\x03\x02\x01\xa2s1\xcd\x01\x00\xa0\x07"
	if got := encode(&Hello{Greeting: Claim, From: "s1", Model: 256, Token: 7}); string(got) != want {
		t.Errorf("got % x\nwant % x", got, want)
	}
}

func TestDamagedMessagesAreRefused(t *testing.T) {
	for _, message := range samples(1) {
		data := encode(message)
		for size := range data {
			if got, _ := decode(data[:size]); got != nil {
				t.Errorf("%T: %d of its %d bytes were accepted", message, size, len(data))
			}
		}
		if got, _ := decode(append(data, 0)); got != nil {
			t.Errorf("%T: a trailing byte was accepted", message)
		}
	}
}

func TestAnotherVersionIsNamed(t *testing.T) {
	data, err := msgpack.Marshal([]any{Version + 1, "any", "layout"})
	got, refusals := decode(data)
	if err != nil || got != nil || slices.ContainsFunc(refusals, func(err error) bool { return !errors.Is(err, ErrVersion) }) {
		t.Errorf("got %v, refusals %v, %v", got, refusals, err)
	}
}

func TestImpossibleValuesAreRefused(t *testing.T) {
	pair := []Sensor{{ID: "a"}, {ID: "b"}}
	messages := []any{
		&Delta{Values: []float64{math.NaN()}},
		&Delta{Header: Header{Tick: -2}},
		&Delta{Header: Header{Tick: 1<<53 + 1}},
		&Delta{Round: 256},
		&Gossip{Records: []Record{{Sensor: pair[0], Version: math.MaxUint64}}},
		&Gossip{Records: []Record{{Sensor: pair[0], Links: []Neighbor{{"b", 0}}}}},
		&Gossip{Hint: &Hint{Belief: Belief{X: []float64{math.Inf(1)}}}},
		&Delta{Forward: Forward{Session: 1, Readings: Readings(nil).Append(Reading{Count: 1, Revision: 1, Y: []float64{math.Pi}})[:9]}},
		&Plan{Members: pair, Links: []Link{{0, 2, 1}}},
		&Plan{Members: pair, Links: []Link{{-1, 1, 1}}},
		&Plan{Members: pair, Links: []Link{{0, 1, math.NaN()}}},
		&Report{Sensor: pair[0], Links: []LinkHealth{{ID: "b", Delivery: 1.5}}},
	}
	for _, id := range []string{"", "a.b", "a b", "*", ">", "a\r\n", "é", "@", "[", strings.Repeat("a", maxID+1)} {
		messages = append(messages, &Hello{From: id})
	}
	for _, message := range messages {
		if got, _ := decode(encode(message)); got != nil {
			t.Errorf("accepted %+v", message)
		}
	}
}

func TestDeltaAllocatesNothing(t *testing.T) {
	var c Codec
	var received, copied Delta
	sent := samples(1)[0].(*Delta)
	allocations := testing.AllocsPerRun(100, func() {
		if _, err := c.Decode(c.EncodeDelta(sent), &received); err != nil {
			t.Fatal(err)
		}
		copied.CopyFrom(&received)
		clear(received.Values)
	})
	if allocations > 0 || !reflect.DeepEqual(&copied, sent) {
		t.Errorf("%v allocations, and the copy is %+v", allocations, copied)
	}
}

// FuzzDecode checks that any bytes are refused, or survive another round trip.
func FuzzDecode(f *testing.F) {
	for _, message := range samples(1) {
		f.Add(encode(message))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		messages, refusals := decode(data)
		for _, err := range refusals {
			if !errors.Is(err, pack.ErrMalformed) && !errors.Is(err, ErrVersion) {
				t.Errorf("an error without a cause: %v", err)
			}
		}
		for _, message := range messages {
			first := encode(message)
			if again, refusals := decode(first); len(again) != 1 || !bytes.Equal(encode(again[0]), first) {
				t.Errorf("%+v became %+v; refusals %v", message, again, refusals)
			}
		}
	})
}

func TestReadingsComeBackAsTheyWent(t *testing.T) {
	want := []Reading{
		{Sensor: 7, Count: 1, Revision: 1, Y: []float64{1.5}},
		{Sensor: 0, Listed: true, Age: 31, Count: 1, Revision: 1, Y: []float64{-21.537}},
		{Sensor: 4999, Listed: true, Count: 1, Revision: 1, Y: []float64{math.Pi}},
		{Sensor: 1, Count: 1, Revision: 1, Y: []float64{0.1 + 0.2, 1e-9, 1 << 60}, Variance: []float64{0, 4, 1}},
		{Sensor: 2, Count: 3, Revision: 3, Y: []float64{1013.25, 0}, Variance: []float64{0.5, 0}},
		{Sensor: math.MaxUint32, Age: 300, Count: 2, Revision: 5, Y: []float64{-1, 0, 1e300}},
	}
	var list Readings
	for _, r := range want {
		list = list.Append(r)
	}
	for _, w := range want {
		var got Reading
		if list = list.Next(&got); !reflect.DeepEqual(got, w) {
			t.Errorf("got %+v, want %+v", got, w)
		}
	}
	if len(list) > 0 {
		t.Errorf("%d bytes are left", len(list))
	}
}

func TestAReadingIsSmall(t *testing.T) {
	for y, want := range map[float64]int{math.Pi: 10, 21.53: 5, 1: 4} {
		if size := len(Readings(nil).Append(Reading{Sensor: 100, Listed: true, Age: 20, Count: 1, Revision: 1, Y: []float64{y}})); size != want {
			t.Errorf("%v takes %d bytes, not %d", y, size, want)
		}
	}
}

func TestTheShortWayToReadAnItemAgreesWithTheLong(t *testing.T) {
	rng, short := rand.New(rand.NewPCG(1, 1)), 0
	for range 20000 {
		list := make(Readings, 10+rng.IntN(6))
		for i := range list {
			list[i] = byte(rng.Uint32() & []uint32{0xff, 0x84, 0x7c}[rng.IntN(3)])
		}
		var got, want Reading
		if rest, wantRest := list.Next(&got), list.nextOfAnyKind(&want); len(rest) != len(wantRest) || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("%x gives %v, not %v", list, got, want)
		}
		if _, _, size := list.plain(); size > 0 {
			short++
		}
	}
	if short < 1000 {
		t.Errorf("only %d items took the short way", short)
	}
}
