package scenario_test

import (
	"fmt"
	"log"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func ExampleLoad() {
	s, err := scenario.Load("track9")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(s.States, len(s.Network.Sensors), s.Period)
	// Output: [x vx y vy] 9 100ms
}

func ExampleParse() {
	_, err := scenario.Parse([]byte(`model: {A: 1, Q: 0.01}
sensors:
  - {id: s1, C: 1, R: 4, ofset: 20}`), "room.yaml")
	fmt.Println(err)
	// Output: room.yaml:3: unknown key "ofset" in a sensor; did you mean "offset"?
}
