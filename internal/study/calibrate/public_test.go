//go:build interop

package calibrate

import (
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// Some of these motes leave the others for hours, which the audit takes for passing offsets.
func TestOffsetsOfRealMotesAreTheirMeanDifferences(t *testing.T) {
	const healthy = 4000
	dir := filepath.Join(proctest.Root(t), "..", "shared", "data", "faults", "intel-battery")
	text, err := os.ReadFile(filepath.Join(dir, "scenario.yaml"))
	if err != nil {
		t.Skip("needs the public logs")
	}
	y := must(sensorlog.Read(filepath.Join(dir, "readings.csv"), sensorlog.Options{})).Rows[:healthy]
	_, net := calibrated(string(text), smooth.Log{Y: y})
	for i, s := range net.Sensors {
		var sum, count float64
		for _, row := range y {
			if difference := row[i] - row[0]; math.Abs(difference) < 30 {
				sum, count = sum+difference, count+1
			}
		}
		wantNear(t, "the offset of "+s.ID+" from m1", s.Offset[0]-net.Sensors[0].Offset[0], sum/count, 0.2)
	}
}
