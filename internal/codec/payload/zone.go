package payload

import (
	"math"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// In seconds.
const (
	zoneStep     = 15 * 60      // every time zone is a multiple of this from UTC
	farthestZone = 14 * 60 * 60 // Kiribati's
	// A fresh reading from a correct clock arrives within this of its timestamp. An old
	// reading passes the same test by chance 2 times in 90.
	zoneTolerance = 10
)

// zone learns the time zone of a device that does not name it, such as Tasmota,
// from how far its times are from those of their arrival. Until it has, it takes
// the receiver's own.
type zone struct {
	known  bool
	offset float64 // in seconds east of UTC

	// A smaller offset may mean that summer time has ended, or only that the reading is old.
	// It is adopted once it has lasted longer than one old reading could pass the test.
	candidate      float64
	candidateSince time.Time
}

// unix gives a stamp in Unix seconds.
func (z *zone) unix(now time.Time, stamp sample.Stamp) float64 {
	if !stamp.Zoneless {
		return stamp.Unix
	}
	ahead := stamp.Unix - float64(now.UnixMilli())/1000
	offset := math.Round(ahead/zoneStep) * zoneStep
	switch {
	case math.Abs(ahead-offset) > zoneTolerance || math.Abs(offset) > farthestZone:
	case !z.known || offset >= z.offset:
		*z = zone{known: true, offset: offset}
	case z.candidateSince.IsZero() || offset != z.candidate:
		z.candidate, z.candidateSince = offset, now
	case now.Sub(z.candidateSince).Seconds() > 2*zoneTolerance:
		*z = zone{known: true, offset: offset}
	}
	if !z.known {
		return stamp.In(now.Location())
	}
	return stamp.In(time.FixedZone("", int(z.offset)))
}
