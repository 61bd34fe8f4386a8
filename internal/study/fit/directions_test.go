package fit

import (
	"fmt"
	"math"
	"testing"
)

func TestWhichColumnsAreDirections(t *testing.T) {
	north, east := []float64{356, 2, 350, 8, 359, 0, 12}, []float64{80, 95, 91, 102}
	for _, tt := range []struct {
		name, unit string
		values     []float64
		want       float64
	}{
		{"WindDir", "", east, 360},
		{"Windrichtung", "", east, 360},
		{"vane", "°", []float64{340, 10, 20}, 360},
		{"s1", "", north, 360},
		{"heading", "", []float64{179, -178, 177}, 360},
		{"yaw", "", []float64{3.1, -3.1, 3}, 2 * math.Pi},
		{"yaw", "deg", []float64{3.1, -3.1, 3}, 360},
		{"yaw", "", []float64{1, 2, -1}, 0}, // in either unit
		{"yaw", "", []float64{100, 400, 700}, 0},
		{"oven", "deg", east, 0},
		{"direct_radiation", "", east, 0},
		{"heater", "W", north, 0},
		{"heater", "", []float64{0, 300, 0, 310, 0}, 0},
	} {
		if got := Turn(tt.name, tt.unit, tt.values); got != tt.want {
			t.Errorf("%s (%s) %v has the turn %v, want %v", tt.name, tt.unit, tt.values, got, tt.want)
		}
	}
}

func TestAWildDirectionAddsNoTurn(t *testing.T) {
	values := []float64{350, 10, math.NaN(), 175, 340, 5}
	unwrap(values, 360)
	if got := fmt.Sprint(values); got != "[350 370 NaN 535 340 365]" {
		t.Errorf("unwrapped as %s", got)
	}
}
