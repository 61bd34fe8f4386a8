package scenario

import (
	"errors"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func FuzzParse(f *testing.F) {
	for _, text := range spellings(f) {
		f.Add(text)
	}
	for _, fault := range faults {
		f.Add(vary(f, fault.old, fault.replacement))
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse([]byte(text), "fuzz.yaml")
		if err != nil {
			checkMessage(t, err)
			return
		}
		equal(t, CheckID(s.Name), nil)
		net, n := s.Network, len(s.States)
		for _, m := range []*mat.Dense{net.A, net.Q, net.P0} {
			checkMatrix(t, m, n, n)
		}
		equal(t, len(net.X0), n)
		equal(t, len(s.Positions), len(net.Sensors))
		for _, sensor := range net.Sensors {
			equal(t, CheckID(sensor.ID), nil)
			equal(t, len(sensor.Offset), sensor.Rows())
			if sensor.C != nil {
				checkMatrix(t, sensor.C, sensor.Rows(), n)
				checkMatrix(t, sensor.R, sensor.Rows(), sensor.Rows())
			}
		}
		for _, l := range net.Links {
			if l.From == l.To || max(l.From, l.To) >= len(net.Sensors) || l.Weight <= 0 {
				t.Errorf("bad link %+v", l)
			}
		}
	})
}

func FuzzMatrixFile(f *testing.F) {
	for _, table := range tables {
		f.Add(table)
	}
	f.Fuzz(func(t *testing.T, text string) {
		g, err := parseTable([]byte(text), []string{"x", "vé"})
		if err != nil {
			checkMessage(t, err)
		} else if len(g.data) > 0 {
			checkMatrix(t, g.dense(), g.rows, g.cols)
		}
	})
}

// checkMessage wants one line that is safe to print.
func checkMessage(t *testing.T, err error) {
	t.Helper()
	if got, ok := errors.AsType[*Error](err); !ok || got.Cause == "" || strings.ContainsAny(err.Error(), "\n\x1b") {
		t.Errorf("bad error %q", err)
	}
}

func checkMatrix(t *testing.T, m *mat.Dense, rows, cols int) {
	t.Helper()
	r, c := m.Dims()
	if sum := mat.Sum(m); r != rows || c != cols || math.IsNaN(sum) || math.IsInf(sum, 0) {
		t.Errorf("got %v, want it finite and %d×%d", m, rows, cols)
	}
}
