package chart_test

import (
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

func table() *chart.Table {
	return chart.NewTable([]chart.Point{
		{Metric: "delay", Series: "a, b", X: 1.0, Seed: 7, Value: 1.0 / 3},
		{Metric: "delay", Series: "a, b", X: 1.0, Seed: 8, Value: 4},
		{Metric: "delay", Series: "a, b", X: 2.0, Seed: 7, Value: 9},
		{Metric: "loss", Series: "<c>", X: "video", Seed: 7, Value: 0},
	})
}

func TestQueriesSeeWhatTheCSVHolds(t *testing.T) {
	want := "metric,series,x,seed,value\ndelay,\"a, b\",1,7,0.333333\ndelay,\"a, b\",1,8,4\ndelay,\"a, b\",2,7,9\nloss,<c>,video,7,0\n"
	if diff := cmp.Diff(want, string(table().CSV())); diff != "" {
		t.Error(diff)
	}
	if diff := cmp.Diff(chart.Values{0.333333, 4}, table().Between("delay", "a, b", 0, 1.5)); diff != "" {
		t.Error(diff)
	}
	all := table().All("delay")
	if diff := cmp.Diff([]float64{0.333333, 4, 9, 13.333333}, []float64{all.Min(), all.Median(), all.Max(), all.Sum()}, cmpopts.EquateApprox(0, 1e-9)); diff != "" {
		t.Error(diff)
	}
}

func TestMissingDataIsNotZero(t *testing.T) {
	none := table().All("jitter")
	for _, v := range []float64{none.Min(), none.Max(), none.Mean(), none.Sum(), table().All("delay").Over(none).Max()} {
		if !math.IsNaN(v) {
			t.Errorf("got %v", v)
		}
	}
}

func TestFigureHasItsLabelsAsText(t *testing.T) {
	svg, err := chart.Figure{{
		{Metric: "delay", X: "load (%)", Y: "delay (ms)", LogY: true},
		{Metric: "loss", Kind: chart.Dots},
	}}.SVG("Q&A", table(), nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{">load (%)<", ">delay (ms)<", ">video<", "&lt;c&gt;", "<title>Q&amp;A</title>", "sans-serif"} {
		if !strings.Contains(string(svg), want) {
			t.Errorf("the figure lacks %s", want)
		}
	}
}

func TestUndrawablePanelsAreErrors(t *testing.T) {
	for _, panel := range []chart.Panel{{Metric: "jitter"}, {Metric: "loss", Kind: chart.Dots, LogY: true}} {
		if _, err := (chart.Figure{{panel}}).SVG("", table(), nil); err == nil {
			t.Errorf("%+v was drawn", panel)
		}
	}
}
