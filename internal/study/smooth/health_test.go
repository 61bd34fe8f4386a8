package smooth

import (
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func TestHealthIsToldInTheTableAndInWords(t *testing.T) {
	sc := parse(twoRooms + "\noutputs: [{name: porch, C: [0, 1], unit: °C}]")
	r := must(NewJob(sc).Run(t.Context(), steadyRooms(4, 0.1), unwatched))
	offset := func(by float64) []estimator.Fault {
		return []estimator.Fault{{Sensor: 1, Kind: estimator.Offset, Size: by}}
	}
	r.record(4, estimator.Health{Faulty: offset(2.5), Mistuned: []estimator.Mistuning{{Sensor: 2, Factor: 1234}, {Sensor: -1, Index: 1, Factor: 0.02}}})
	r.record(3, estimator.Health{Faulty: offset(2), Mistuned: []estimator.Mistuning{{Sensor: 2, Factor: 90}}})
	r.record(2, estimator.Health{Ambiguous: true})

	table := tableOf(t, r)
	if status, faulty := strings.Join(table["status"], ","), strings.Join(table["faulty"], ","); status != "ok,degraded,ok,ok" || faulty != ",,b:offset,b:offset" {
		t.Errorf("status %s, faulty %s", status, faulty)
	}
	want := []string{
		"b is offset by +2.5 °C: on 2 rows, from tick 3 to tick 4",
		"R of the sensor both is about 1200 times too small for this log: kalmesh calibrate finds the noise that fits",
		"Q of the state porch is about 50 times too large for this log: kalmesh calibrate finds the noise that fits",
	}
	if got := append(Results{r}.Faults(), Results{r}.Warnings()...); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
