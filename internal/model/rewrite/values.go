package rewrite

import (
	"math"
	"reflect"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/internal/files/yamledit"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// A learned variance is seldom accurate to 1%, so four digits are plenty. A full matrix needs
// more, to stay positive semidefinite.
const digits, matrixDigits = 4, 8

func sameDigits(a, b float64) bool { return math.Abs(a-b) <= 1e-3*math.Abs(b) }

func sameRow(a, b Row) bool {
	return sameDigits(a.R, b.R) && sameDigits(a.Slow.Bias, b.Slow.Bias) && sameDigits(a.Slow.Gain, b.Slow.Gain) &&
		sameDigits(a.Slow.Wander, b.Slow.Wander) && (b.Slow.Wander == 0 || sameDigits(a.Slow.WanderTicks, b.Slow.WanderTicks)) &&
		math.Abs(a.Offset-b.Offset) <= 1e-3*math.Sqrt(b.R)+1e-9*math.Abs(b.Offset)
}

// number writes x. A new value is rounded to so many digits, and an unchanged one keeps all of
// its own.
func number(x float64, same bool, digits int) yamledit.Value {
	if !same {
		x = spelling.Round(x, digits)
	}
	return yamledit.Value{Text: strconv.FormatFloat(x, 'g', -1, 64), Same: same}
}

// perRow returns a single value if all rows have the same, and otherwise a list. It keeps a
// list if the file has one.
func perRow(rows []yamledit.Value, old *yaml.Node) yamledit.Value {
	_, isList := yamldoc.Items(old)
	if isList || slices.ContainsFunc(rows, func(v yamledit.Value) bool { return !reflect.DeepEqual(v, rows[0]) }) {
		return yamledit.Value{Items: rows}
	}
	return rows[0]
}

// covariance writes an n×n covariance. A diagonal one becomes a list of variances, unless the
// file has a full matrix.
func covariance(n, precision int, old *yaml.Node, at func(i, j int) (x float64, same bool)) yamledit.Value {
	isDiagonal := true
	for k := 0; k < n*n && isDiagonal; k++ {
		x, _ := at(k/n, k%n)
		isDiagonal = x == 0 || k/n == k%n
	}
	if !isDiagonal {
		precision = matrixDigits
	}
	entry := func(i, j int) yamledit.Value {
		x, same := at(i, j)
		return number(x, same, precision)
	}
	rows := make([]yamledit.Value, n)
	if items, _ := yamldoc.Items(old); isDiagonal && (len(items) != n || len(items[0].Content) != n) {
		for i := range rows {
			rows[i] = entry(i, i)
		}
		return perRow(rows, old)
	}
	for i := range rows {
		for j := range n {
			rows[i].Items = append(rows[i].Items, entry(i, j))
		}
	}
	return yamledit.Value{Items: rows}
}

func (w writer) processNoise(old *yaml.Node) yamledit.Value {
	q, unknown := w.learnedQ()
	return covariance(len(w.sc.States), digits, old, func(i, j int) (float64, bool) { return q.At(i, j), !unknown(i, j) })
}

// whiteNoise is a row's R before and after, and whether it may stay as it is written.
type whiteNoise struct {
	was, is float64
	same    bool
}

func (w writer) whiteNoise(sensor int) (rows []whiteNoise) {
	for i, row := range w.noise.Sensors[sensor] {
		was := w.guess.Sensors[sensor][i].R
		rows = append(rows, whiteNoise{was, row.R, was == row.R && !w.unknown(sensor, i).R})
	}
	return rows
}

// rescaled writes the covariance r with new variances and its old correlations. A nil r has no
// correlations.
func (w writer) rescaled(r *mat.Dense, rows []whiteNoise, old *yaml.Node) yamledit.Value {
	precision := digits
	if w.sc.Network.R != nil {
		precision = matrixDigits // a sensor's own R must equal its block of the joint R
	}
	return covariance(len(rows), precision, old, func(i, j int) (float64, bool) {
		a, b := rows[i], rows[j]
		switch {
		case i == j:
			return a.is, a.same
		case r == nil || r.At(i, j) == 0:
			return 0, true
		}
		return r.At(i, j) * math.Sqrt(a.is/a.was*(b.is/b.was)), a.same && b.same
	})
}

func (w writer) jointNoise(old *yaml.Node) yamledit.Value {
	var rows []whiteNoise
	for sensor := range w.noise.Sensors {
		rows = append(rows, w.whiteNoise(sensor)...)
	}
	return w.rescaled(w.sc.Network.R, rows, old)
}

func (w writer) unknown(sensor, row int) estimator.Unknown {
	if unknown := w.sc.Network.Sensors[sensor].Unknown; unknown != nil {
		return unknown[row]
	}
	return estimator.Unknown{}
}

// sensorValue returns the new value of one of a sensor's keys. old is its node in the file, or
// nil.
func (w writer) sensorValue(sensor int, key string, old *yaml.Node) yamledit.Value {
	if key == "R" {
		return w.rescaled(w.sc.Network.Sensors[sensor].R, w.whiteNoise(sensor), old)
	}
	rows := make([]yamledit.Value, len(w.noise.Sensors[sensor]))
	for i, is := range w.noise.Sensors[sensor] {
		was, unknown := w.guess.Sensors[sensor][i].Slow, w.unknown(sensor, i)
		if old == nil {
			unknown = estimator.Unknown{} // what is learned to be 0 need not be mentioned
		}
		switch key {
		case "offset":
			rows[i] = w.offset(sensor, i)
		case "bias":
			rows[i] = number(is.Slow.Bias, is.Slow.Bias == was.Bias && !unknown.Bias, digits)
		case "gain":
			rows[i] = number(is.Slow.Gain, is.Slow.Gain == was.Gain && !unknown.Gain, digits)
		default:
			rows[i] = w.wander(is.Slow, was, unknown.Wander)
		}
	}
	return perRow(rows, old)
}

// offset is written to a thousandth of the row's noise.
func (w writer) offset(sensor, row int) yamledit.Value {
	if w.constantTerms == nil {
		return yamledit.Value{Text: "0"}
	}
	is := w.noise.Sensors[sensor][row]
	x := is.Offset - w.constantTerms[sensor][row].Offset
	precision := min(max(digits+math.Log10(math.Abs(x)/math.Sqrt(is.R))+1, 1), 17)
	if math.IsNaN(precision) {
		precision = digits
	}
	return number(x, is.Offset == w.guess.Sensors[sensor][row].Offset, int(precision))
}

func (w writer) wander(is, was estimator.SlowError, unknown bool) yamledit.Value {
	same := !unknown && is.Wander == was.Wander && (is.Wander == 0 || is.WanderTicks == was.WanderTicks)
	variance, time := number(is.Wander, same, digits), number(is.WanderTicks, same, digits)
	if is.Wander == 0 {
		return variance
	}
	if w.sc.Step > 0 {
		time = number(is.WanderTicks*w.sc.Step.Seconds(), same, digits)
		time.Text += "s"
	}
	return yamledit.Value{Keys: []string{"var", "time"}, Items: []yamledit.Value{variance, time}}
}
