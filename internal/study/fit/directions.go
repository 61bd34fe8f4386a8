package fit

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A direction is unwrapped into a continuous series, and fitted like any other. Its
// sensor is then marked as an angle, so that the filter's residuals wrap, and its
// output is brought back into one turn.

const degrees, radians = 360, 2 * math.Pi

var directionName = regexp.MustCompile(`(?i)(^|[^a-z]|wind|w)(dir|direction|heading|hdg|bearing|azimuth|yaw|course|cog|compass|wd|\pL*richtung)($|[^a-z])`)

// Turn returns a full turn, 360 or 2π, if the readings are directions, and otherwise 0.
// Directions lie within one turn, and either their name or unit says that they are angles, or
// they jump repeatedly from one end of the turn to the other.
func Turn(name, unit string, values []float64) float64 {
	const jumpsToProve, wholeTurn = 3, 0.97
	if len(values) == 0 {
		return 0
	}
	low, high := slices.Min(values), slices.Max(values)
	turn := float64(degrees)
	inDegrees := slices.Contains([]string{"deg", "degrees", "degt", "°"}, strings.ToLower(unit))
	if unit == "rad" || !inDegrees && max(high, -low) <= 1.01*radians {
		turn = radians
	}
	if high-low > 1.01*turn || low < -0.51*turn || high > 1.01*turn {
		return 0
	}
	jumps := 0
	for _, step := range differences(values) {
		if math.Abs(step) > 0.75*turn {
			jumps++
		}
	}
	named := directionName.MatchString(name)
	switch hasUnit := inDegrees || unit == "rad"; {
	case !hasUnit && unit != "":
		return 0
	case named && (hasUnit || turn == degrees), (named || hasUnit) && jumps > 0, jumps >= jumpsToProve && high-low > wholeTurn*turn:
		return turn
	}
	return 0
}

// circle is the range in which a series of directions is written. The zero value means that
// the series is not a direction.
type circle struct {
	turn   float64
	signed bool // the range starts at minus half a turn, not at 0
}

// unwrap moves each value by whole turns to lie next to those before it. It follows
// their running mean, so that one wild reading does not add a turn.
func unwrap(values []float64, turn float64) circle {
	known := present(values)
	if turn == 0 || len(known) == 0 {
		return circle{}
	}
	mean := known[0]
	for t, v := range values {
		if !math.IsNaN(v) {
			values[t] = mean + math.Remainder(v-mean, turn)
			mean += (values[t] - mean) / 2
		}
	}
	return circle{turn, slices.Min(known) < 0}
}

// circles reports whether a direction strays more than half a turn from its mean. A filter's
// state could then differ from the fitted series by a whole turn, which only a random walk
// tolerates.
func (s series) circles() bool {
	return s.turn > 0 && slices.ContainsFunc(s.values, func(v float64) bool { return math.Abs(v)*s.scale > s.turn/2 })
}

// noteDirections tells the user which series are directions, and limits the family of models
// if one of them requires it.
func (f *fitter) noteDirections() {
	for _, s := range f.series {
		if s.turn > 0 {
			f.note("took %s for a direction in %s, and modelled it on the circle", s.id, s.angleUnit())
		}
		if s.circles() && f.opt.auto() && len(f.series) <= maxOwnStates {
			f.opt.Family = Walk
			f.note("only a random walk is tried, for %s goes round the circle", s.id)
		}
	}
}

func (c circle) angleUnit() string {
	if c.turn == degrees {
		return "degrees"
	}
	return "radians"
}

var (
	identifier   = regexp.MustCompile(`^[A-Za-z]\w*$`)
	reservedName = regexp.MustCompile(`^(dt|pi|u\d*)$`)
)

// stateName names the series' own state. For a direction, the name must be valid in a formula.
func (s series) stateName(index int) string {
	if s.turn > 0 && (!identifier.MatchString(s.id) || reservedName.MatchString(s.id)) {
		return fmt.Sprintf("direction_of_sensor%d", index+1)
	}
	return s.id
}

// direction returns the formula of an output that wraps into the same range as the log's
// readings.
func (w *writer) direction(sensor int) string {
	s, states := w.series[sensor], w.stateNames()
	c, offset := w.loadings(sensor)
	var terms []string
	for j, weight := range c {
		state := strings.Trim(states[j], `"`)
		if weight == 1 {
			terms = append(terms, state)
		} else if weight != 0 {
			terms = append(terms, number(weight, w.digits)+"*"+state)
		}
	}
	if offset != 0 {
		terms = append(terms, level(offset, s.scale))
	}
	angle, half := strings.ReplaceAll(strings.Join(terms, " + "), "+ -", "- "), "pi"
	format := "atan2(%[1]ssin(%[2]s), %[1]scos(%[2]s))"
	if s.turn == degrees {
		angle, half, format = "("+angle+")*pi/180", "180", format+"*180/pi"
	}
	if s.signed {
		return "h: " + strconv.Quote(fmt.Sprintf(format, "", angle))
	}
	return "h: " + strconv.Quote(half+" + "+fmt.Sprintf(format, "-", angle))
}
