package sensorlog

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

var (
	// missingCells say only that there is no value here.
	missingCells = set(`na n/a n.a. nan -nan null none nil missing <na> \n - -- – — ? . ` +
		`#n/a #nv #div/0! #value! #num! #ref! #name? #null!`)
	// failureWords say that the sensor gave no value. In a header they could also be names.
	failureWords = set("unavailable unknown undefined offline disconnected err error fail failed fault invalid timeout " +
		"nodata novalue notavailable nd n.d. n/d n.v. k.a. mq")
)

func isMissing(cell string) bool { return cell == "" || missingCells[strings.ToLower(cell)] }

// isFailure reports a word, or a filler such as **** or --.-, that a logger
// writes in place of a reading. Weather services write M or MM.
func isFailure(cell string) bool {
	if isMissing(cell) {
		return false
	}
	return cell == "M" || cell == "MM" || strings.Trim(cell, "*-./_") == "" ||
		failureWords[strings.ToLower(strings.ReplaceAll(cell, " ", ""))]
}

// isListed reports a cell that --missing names.
func isListed(cell string, missing []string) bool {
	return slices.ContainsFunc(missing, func(spelling string) bool { return spelling != none && strings.EqualFold(cell, spelling) })
}

// suspicion is how often a number is a logger's code for a missing reading.
type suspicion int

const (
	neverCode     suspicion = iota
	rarelyCode              // −1: as often a reading
	sometimesCode           // −200, 255: a code if it recurs far from the readings
	usuallyCode             // −999, 65535: a code wherever it is far from them
)

// fillValue is the least of the huge numbers that pad NetCDF and float32 files.
const fillValue = 1e20

var (
	// These are the limits of integer types (also in tenths and hundredths), absolute zero, an
	// unplugged 1-Wire probe, and a Campbell logger's "out of range".
	strongCodes = []float64{
		32767, -32767, -32768, 65535, math.MaxInt32, math.MinInt32, math.MaxUint32,
		3276.7, -3276.8, 6553.5, 327.67, -327.68, 655.35, -273.15, -127, -6999, -7999,
	}
	weakCodes = []float64{255, -128, 6999, 7999}
)

func suspicionOf(v float64) suspicion {
	// Rounding to seven digits turns a float32's 999.900024 back into 999.9.
	mantissa, _, _ := strings.Cut(strconv.FormatFloat(math.Abs(v), 'e', 6, 64), "e")
	digits := strings.TrimRight(strings.Replace(mantissa, ".", "", 1), "0")
	repeats := func(digit string, least int) bool { return len(digits) >= least && strings.Trim(digits, digit) == "" }
	switch size := math.Abs(v); {
	case repeats("9", 2) && size >= 99, size >= fillValue, slices.Contains(strongCodes, v):
		return usuallyCode
	case repeats("9", 2) && v < 0, size > 700 && (repeats("8", 3) || repeats("7", 3)),
		v <= -100 && len(digits) == 1, slices.Contains(weakCodes, v):
		return sometimesCode
	case v == -1, v == -9:
		return rarelyCode
	}
	return neverCode
}
