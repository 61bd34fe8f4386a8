package spelling

import "testing"

func TestWords(t *testing.T) {
	names := []string{"a", "b", "c"}
	for want, got := range map[string]string{
		"0 rows": Count(0, "row"), "1 bias": Count(1, "bias"), "2 biases": Count(2, "bias"),
		"2 topologies": Count(2, "topology"), "2 relays": Count(2, "relay"),
		"a, b, c": List(names, 3), "a and 2 more": List(names, 1),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
