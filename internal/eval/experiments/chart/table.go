// Package chart holds measurements made over several seeds, and draws them.
package chart

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// Point is one measurement. X is a float64, or a category's name.
type Point struct {
	Metric, Series string
	X              any
	Seed           uint64
	Value          float64
}

type line struct{ metric, series string }

type cell struct {
	line
	x any
}

// Table holds points. Everything comes back in the order in which it was added.
type Table struct {
	points []Point
	series map[string][]string
	xs     map[line][]any
	values map[cell]Values
}

// NewTable indexes points, after rounding their values to the six digits that CSV writes.
func NewTable(points []Point) *Table {
	t := &Table{points: slices.Clone(points), series: map[string][]string{}, xs: map[line][]any{}, values: map[cell]Values{}}
	for _, p := range t.points {
		l := line{p.Metric, p.Series}
		c := cell{l, p.X}
		if t.xs[l] == nil {
			t.series[p.Metric] = append(t.series[p.Metric], p.Series)
		}
		if t.values[c] == nil {
			t.xs[l] = append(t.xs[l], p.X)
		}
		rounded, _ := strconv.ParseFloat(format(p.Value), 64) // it reads all that format writes
		t.values[c] = append(t.values[c], rounded)
	}
	return t
}

func format(x any) string {
	if number, ok := x.(float64); ok {
		return strconv.FormatFloat(number, 'g', 6, 64)
	}
	return fmt.Sprint(x)
}

// Series lists a metric's series.
func (t *Table) Series(metric string) []string { return t.series[metric] }

// At returns one value for each seed.
func (t *Table) At(metric, series string, x any) Values {
	return t.values[cell{line{metric, series}, x}]
}

// Between returns a series' values for every numeric x in [from, to].
func (t *Table) Between(metric, series string, from, to float64) (all Values) {
	for _, x := range t.xs[line{metric, series}] {
		if number, ok := x.(float64); ok && from <= number && number <= to {
			all = append(all, t.At(metric, series, x)...)
		}
	}
	return all
}

// All returns a metric's values in the given series, or in all if none is given.
func (t *Table) All(metric string, series ...string) (all Values) {
	if len(series) == 0 {
		series = t.Series(metric)
	}
	for _, s := range series {
		for _, x := range t.xs[line{metric, s}] {
			all = append(all, t.At(metric, s, x)...)
		}
	}
	return all
}

// CSV returns one row for each point, under a header.
func (t *Table) CSV() []byte {
	var b bytes.Buffer
	w := csv.NewWriter(&b)
	// Writing to memory can't fail.
	_ = w.Write([]string{"metric", "series", "x", "seed", "value"})
	for _, p := range t.points {
		_ = w.Write([]string{p.Metric, p.Series, format(p.X), strconv.FormatUint(p.Seed, 10), format(p.Value)})
	}
	w.Flush()
	return b.Bytes()
}

// Values are measurements of one thing. Every statistic of none is NaN, so that
// no comparison with missing data comes out true.
type Values []float64

// Quantile is the least value that a share q of them don't exceed.
func (v Values) Quantile(q float64) float64 {
	if len(v) == 0 {
		return math.NaN()
	}
	return stat.Quantile(q, stat.Empirical, slices.Sorted(slices.Values(v)), nil)
}

// Min is the least value.
func (v Values) Min() float64 { return v.Quantile(0) }

// Max is the greatest value.
func (v Values) Max() float64 { return v.Quantile(1) }

// Median is the middle value, or the lower of two.
func (v Values) Median() float64 { return v.Quantile(0.5) }

// Mean is the average.
func (v Values) Mean() float64 { return stat.Mean(v, nil) }

// Sum is the total.
func (v Values) Sum() float64 {
	if len(v) == 0 {
		return math.NaN()
	}
	return floats.Sum(v)
}

// Over divides each value by the other's for the same seed.
func (v Values) Over(other Values) Values {
	if len(v) != len(other) {
		return nil
	}
	ratios := make(Values, len(v))
	for i := range v {
		ratios[i] = v[i] / other[i]
	}
	return ratios
}
