package scenario

import (
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// The limits keep a wrong or hostile file from taking minutes or gigabytes.
// docs/reference/scenario.md lists them.
const (
	maxFileBytes = yamldoc.MaxFileBytes
	maxExpanded  = yamldoc.MaxExpanded // also with matrix files

	maxStates         = 500 // and known inputs
	maxSensors        = 5_000
	maxSensorRows     = 500
	maxRows           = 10_000
	maxCorrelatedRows = 2_000
	maxLinks          = 500_000
	maxRounds         = 64
	maxNameLength     = 64
	maxSubjectLength  = 256   // and of the path to a field
	maxConstants      = 1_000 // in one list
	maxEvery          = 1_000_000

	// maxMagnitude leaves room to multiply three numbers without overflow.
	maxMagnitude = linalg.TooLarge
)
