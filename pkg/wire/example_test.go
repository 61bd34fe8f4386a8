package wire_test

import (
	"fmt"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

// A device publishes what an Encoder returns, on its sensor's subject.
func ExampleEncoder() {
	var encoder wire.Encoder
	data := encoder.Measurement(&wire.Measurement{K: 5, Y: []float64{21.5}})
	fmt.Printf("%s: % x\n", wire.Subjects("rooms").Measurement("hall"), data)
	// Output: kalmesh.rooms.measurement.hall: 82 a1 6b 05 a1 79 91 cb 40 35 80 00 00 00 00 00
}

func ExampleDecoder() {
	var decoder wire.Decoder
	var reading wire.Measurement
	for _, data := range []string{`{"k": 5, "y": [21.5, null]}`, `{"k": 6}`} {
		if err := decoder.Measurement([]byte(data), &reading); err != nil {
			fmt.Println(err)
			continue
		}
		fmt.Println(reading.K, reading.Y)
	}
	// Output:
	// 5 [21.5 NaN]
	// malformed message: it has no y
}
