//go:build interop

package release

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// These take seconds each.

func TestEstimatesOfHeat(t *testing.T) { holdExample(t, "heat") }

func TestEstimatesOfTheIntelLab(t *testing.T) {
	lab := filepath.Join(proctest.Root(t), "..", "shared", "data", "intel-lab")
	if _, err := os.Stat(lab + ".csv"); err != nil {
		t.Skip("the Intel lab log is not here")
	}
	// The log has faulty readings, which the audit is there to act on.
	file := readFile(t, lab+".yaml")
	if !recording() {
		file += "\nestimator: {audit: false}\n"
	}
	rows := parseEstimates(t, runToFile(t, natstest.File(t, file), "--measurements", lab+".csv"))
	holdRows(t, "estimates/intel-lab.csv", signedSums(rows))
}

func TestJSONKeysOfBench(t *testing.T) {
	keys := names{}
	keys.addJSON(t, "bench", output(t, "bench", "tick", "--json"))
	holdNames(t, "bench", keys)
}
