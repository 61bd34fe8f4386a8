package formula

import "math"

// Nodes know each other's models and sensors by the numbers in their files, so the
// constant parts of formulas must come out the same on every processor. Package math
// does not promise that: its last bit depends on whether multiplications and additions
// are fused. The functions here use only operations that IEEE 754 defines exactly, and
// say where to fuse. Formulas of the state use package math, which is faster.

// fold returns an operation's value on constants, to within a few units of the last bit.
func (op operation) fold(a, b float64) float64 {
	value, _, _ := op.apply(a, b)
	if value == 0 || math.IsNaN(finiteOrNaN(value)) {
		return value
	}
	switch op {
	case opExp:
		return exp(a)
	case opLog:
		return log(a)
	case opLog10:
		if power := math.Round(value); a == math.Pow10(int(power)) {
			return power
		}
		return log(a) / math.Ln10
	case opSin:
		return sine(a, 0)
	case opCos:
		return sine(a, 1)
	case opTan:
		return sine(a, 0) / sine(a, 1)
	case opAsin:
		return atan2(a, math.Sqrt((1-a)*(1+a)))
	case opAcos:
		return atan2(math.Sqrt((1-a)*(1+a)), a)
	case opAtan:
		return atan2(a, 1)
	case opAtan2:
		return atan2(a, b)
	case opTanh:
		return tanh(a)
	case opHypot:
		return hypot(a, b)
	case opPower:
		// math.Pow takes whole powers by multiplying, and a half by Sqrt.
		if whole, part := math.Modf(b); part != 0 && math.Abs(b) != 0.5 {
			return math.Pow(a, whole) * exp(part*log(a))
		}
	}
	return value
}

// series is 1 + x·ratio(1)·(1 + x·ratio(2)·(1 + …)), by Horner's rule.
func series(x float64, ratio func(n float64) float64) float64 {
	sum := 1.0
	for n := 30.0; n > 0; n-- {
		sum = math.FMA(x*ratio(n), sum, 1)
	}
	return sum
}

// oddReciprocals gives 1 + x/3 + x²/5 + …, as in atan and atanh.
func oddReciprocals(n float64) float64 { return (n - 0.5) / (n + 0.5) }

// What rounding to a float64 takes off ln 2 and π/2.
const ln2Rest, quarterTurnRest = 2.3190468138462996e-17, 6.123233995736766e-17

func exp(x float64) float64 {
	doublings := math.Round(x / math.Ln2)
	rest := math.FMA(-doublings, ln2Rest, math.FMA(-doublings, math.Ln2, x))
	return math.Ldexp(series(rest, func(n float64) float64 { return 1 / n }), int(doublings))
}

// log uses ln m = 2 atanh((m − 1)/(m + 1)), for the mantissa m.
func log(x float64) float64 {
	m, doublings := math.Frexp(x)
	if m < 1/math.Sqrt2 {
		m, doublings = math.Ldexp(m, 1), doublings-1
	}
	z := (m - 1) / (m + 1)
	return math.FMA(float64(doublings), math.Ln2, 2*z*series(z*z, oddReciprocals))
}

// sine returns sin(x + ahead·π/2).
func sine(x float64, ahead int64) float64 {
	if math.Abs(x) > 1e15 { // where neighbouring numbers are a good part of a turn apart
		x = math.Remainder(x, 2*math.Pi)
	}
	quarters := math.Round(x / (math.Pi / 2))
	rest := math.FMA(-quarters, quarterTurnRest, math.FMA(-quarters, math.Pi/2, x))
	quadrant := int64(quarters) + ahead
	value := rest * series(-rest*rest, func(n float64) float64 { return 0.25 / (n * (n + 0.5)) })
	if quadrant&1 != 0 {
		value = series(-rest*rest, func(n float64) float64 { return 0.25 / (n * (n - 0.5)) })
	}
	if quadrant&2 != 0 {
		return -value
	}
	return value
}

func atan2(y, x float64) float64 {
	switch {
	case math.Signbit(y):
		return -atan2(-y, x)
	case math.Signbit(x):
		return math.Pi - atan2(y, -x)
	case y > x:
		return math.Pi/2 - atan2(x, y)
	case y == 0:
		return 0
	}
	t := y / x
	half := t / (1 + hypot(1, t)) // the tangent of half the angle
	return float64(2 * half * series(-half*half, oddReciprocals))
}

func tanh(x float64) float64 {
	if math.Abs(x) < 1 { // e²ˣ − 1 would cancel
		grown := float64(2 * x * series(2*x, func(n float64) float64 { return 1 / (n + 1) }))
		return grown / (grown + 2)
	}
	return math.Copysign(1-2/(exp(2*min(math.Abs(x), 20))+1), x)
}

func hypot(a, b float64) float64 {
	_, scale := math.Frexp(max(math.Abs(a), math.Abs(b)))
	a, b = math.Ldexp(a, -scale), math.Ldexp(b, -scale)
	return math.Ldexp(math.Sqrt(math.FMA(a, a, b*b)), scale)
}
