package scenario

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/number"
	"github.com/kalmesh/kalmesh/internal/model/formula"
)

const useDecimalPoint = "write decimals with a point (0.5, not 0,5) and no thousands separator"

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// isNotFinite recognises the usual spellings of NaN, infinity and no value.
func isNotFinite(text string) bool {
	word := strings.ToLower(strings.TrimLeft(text, "+-.#"))
	return slices.Contains([]string{"nan", "inf", "infinity", "∞", "na", "n/a", "null", "none"}, word)
}

// parseNumber reads a finite decimal number. YAML's own rules are not used:
// they make 010 eight.
func parseNumber(text string) (float64, *Error) {
	x, err := number.Parse(text)
	switch {
	case err == nil && math.Abs(x) <= maxMagnitude:
		return x, nil
	case text == "":
		return 0, errorAt(0, "a number is missing").fix("fill it in, with 0 if that is meant")
	case isNotFinite(text):
		return 0, errorAt(0, "%s is not a finite number", quote(text)).fix("replace it: NaN and infinity have no place in a model")
	case err == nil || errors.Is(err, strconv.ErrRange):
		return 0, errorAt(0, "%s is beyond the limit of %g", quote(text), maxMagnitude).fix("use larger units")
	case number.HasComma(text):
		return 0, errorAt(0, "%s has a comma in it", quote(text)).fix("%s; a list needs brackets", useDecimalPoint)
	}
	return 0, errorAt(0, "%s is not a number", quote(text)).fix("write a plain value such as 0.25 or 1e-3, with no unit")
}

// arithmetic matches a text that starts with a name, or has a bracket or an operator
// other than the sign of a number or of its exponent.
var arithmetic = regexp.MustCompile(`^[-+]?[\pL_]|[*/^(×·]|[^eE][-+]`)

// evaluate reads a number, or arithmetic on numbers and the constants in scope.
func (p *parser) evaluate(text string) (float64, *Error) {
	x, notPlain := parseNumber(text)
	if notPlain == nil || isNotFinite(text) || number.HasComma(text) {
		return x, notPlain
	}
	p.Continuous = p.Continuous || stepName.MatchString(text)
	x, err := formula.Constant(text, p.scope)
	switch {
	case err == nil && math.Abs(x) <= maxMagnitude:
		return x, nil
	case isAuto(text):
		return 0, errorAt(0, "only noise can be auto").fix("write a number; Q, R, bias, gain and wander can be learned")
	case err == nil:
		return 0, errorAt(0, "%s is beyond the limit of %g", quote(text), maxMagnitude).fix("use larger units")
	case !arithmetic.MatchString(text):
		return 0, notPlain
	}
	return 0, errorAt(0, "%s is not a number: %s", quote(text), err.Cause).fix("%s", err.Fix)
}

func (p *parser) number(v value) (float64, error) {
	if !v.is(yaml.ScalarNode) {
		return 0, v.isNot("a number")
	}
	x, err := p.evaluate(v.text())
	if err != nil {
		return 0, v.blame(err)
	}
	return x, nil
}

// numberIf reads a number that must be valid, which want puts in words.
func (p *parser) numberIf(v value, valid func(float64) bool, want string) (float64, error) {
	x, err := p.number(v)
	if err == nil && !valid(x) {
		err = v.isNot(want)
	}
	return x, err
}

func positive(x float64) bool { return x > 0 }

func fraction(x float64) bool { return 0 <= x && x < 1 }

func wholeUpTo(most float64) func(float64) bool {
	return func(x float64) bool { return x == math.Trunc(x) && 1 <= x && x <= most }
}

var (
	numberAndUnit = regexp.MustCompile(`^([0-9.]+(?:[eE][-+]?[0-9]+)?) *(\pL+)$`)
	timeUnits     = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"d": 24 * time.Hour, "day": 24 * time.Hour, "days": 24 * time.Hour,
	}
)

// duration reads a time with its unit, or a bare 0.
func (v value) duration() (time.Duration, error) {
	text := v.text()
	if x, err := parseNumber(text); err == nil && x == 0 {
		return 0, nil
	} else if err == nil && x > 0 {
		return 0, v.errorf("is %s, with no unit", text).fix("write %[1]ss or %[1]sms, or 0 for lock-step", text)
	}
	if parts := numberAndUnit.FindStringSubmatch(text); parts != nil {
		x, err := parseNumber(parts[1])
		if ns := math.Round(x * float64(timeUnits[parts[2]])); err == nil && ns >= 1 && ns < math.MaxInt64 {
			return time.Duration(ns), nil
		}
	}
	if d, err := time.ParseDuration(text); err == nil && (d > 0 || d == 0 && !strings.ContainsAny(text, "123456789")) {
		return d, nil
	}
	return 0, v.isNot("a positive time such as 100ms, 0.5s, 1m30s or 1d")
}

// positiveDuration reads a time with its unit.
func (v value) positiveDuration() (time.Duration, error) {
	d, err := v.duration()
	if err != nil || d == 0 {
		return 0, v.isNot("a positive time with its unit, such as 0.5s, 5m or 1d")
	}
	return d, nil
}
