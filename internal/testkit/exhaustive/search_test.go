package exhaustive

import (
	"flag"
	"fmt"
	"hash/maphash"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
)

var (
	horizon = flag.Duration("horizon", 2*tick, "how long events go on, before all falls silent")
	step    = flag.Duration("step", tick, "the unit of time, which must divide a tick")
)

// planned returns the port, as one would plan it for leases of this length.
func planned(t *testing.T, lease time.Duration) *plan.Port {
	topology, err := config.Parse("port.yaml", fmt.Appendf(nil, `
tick: %v
classes:
  video: {dscp: [AF41], preset: throughput, max_backlog: 25kB, envelope: {rate: 4Mbit, burst: 3kB}}
  bulk: {default: true, floor: 20%%, shed: 100%%}
switches: {s1: {silence: %v}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]`, tick, silence))
	if err != nil {
		t.Fatal(err)
	}
	topology.Switches[0].Silence = lease
	return plan.All(topology)[0][0]
}

// explore visits every state, nearest first, and returns their number. It stops at a broken promise, and says what led to it.
func explore(r *rules) (states int, fault string) {
	replay := func(path []byte, tell func(string)) *world {
		w := newWorld(r)
		for _, choice := range path {
			e := w.events()[choice]
			tell(e.name)
			e.do(w)
		}
		return w
	}
	seen, seed := map[uint64]bool{}, maphash.MakeSeed()
	for paths := [][]byte{nil}; len(paths) > 0; paths = paths[1:] {
		w := replay(paths[0], func(string) {})
		if promise := w.broken(); promise != "" {
			var story []string
			replay(paths[0], func(name string) { story = append(story, name) })
			return len(seen), promise + " is broken after: " + strings.Join(story, ", ")
		}
		if state := maphash.Bytes(seed, appendState(nil, reflect.ValueOf(w))); !seen[state] {
			seen[state] = true
			for choice := range w.events() {
				paths = append(paths, append(slices.Clip(paths[0]), byte(choice)))
			}
		}
	}
	return len(seen), ""
}

// ignored are the fields that never change, or that no later action depends on.
var ignored = strings.Fields(`rules Plan Queue Config loc index byNumber hooks caps limited
	solver spare pending executed proposed Summary kappa trouble round blocked Problem Result Served Causes ClassCauses
	decided view heard steps`)

// appendState encodes all that v holds.
func appendState(b []byte, v reflect.Value) []byte {
	number := func(n uint64) []byte {
		return append(b, byte(n), byte(n>>8), byte(n>>16), byte(n>>24), byte(n>>32), byte(n>>40), byte(n>>48), byte(n>>56))
	}
	switch {
	case v.CanInt():
		return number(uint64(v.Int()))
	case v.CanUint():
		return number(v.Uint())
	case v.CanFloat():
		return number(math.Float64bits(v.Float()))
	case v.IsZero():
		return append(b, 0)
	}
	switch b = append(b, 1); v.Kind() {
	case reflect.String:
		b = append(b, v.String()...)
	case reflect.Pointer, reflect.Interface:
		b = appendState(b, v.Elem())
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			b = appendState(b, v.Index(i))
		}
	case reflect.Map: // by queue
		keys := v.MapKeys()
		slices.SortFunc(keys, func(x, y reflect.Value) int { return int(x.Field(1).Int() - y.Field(1).Int()) })
		for _, key := range keys {
			b = appendState(b, v.MapIndex(key))
		}
	case reflect.Struct:
		for _, i := range counted(v.Type()) {
			b = appendState(b, v.Field(i))
		}
	}
	return append(b, 2)
}

var fields = map[reflect.Type][]int{}

func counted(t reflect.Type) []int {
	if fields[t] == nil {
		for i := range t.NumField() {
			if !slices.Contains(ignored, t.Field(i).Name) {
				fields[t] = append(fields[t], i)
			}
		}
	}
	return fields[t]
}

func TestNoOrderOfEventsBreaksAPromise(t *testing.T) {
	port := planned(t, silence)
	states, fault := explore(&rules{port: port, believed: port, step: *step, horizon: *horizon})
	if t.Logf("%d states", states); fault != "" {
		t.Error(fault)
	}
}

func TestTheSearchFindsAMissingMechanism(t *testing.T) {
	port := planned(t, silence)
	for name, r := range map[string]*rules{
		"the check for stale writes": {port: port, believed: port, takesStale: true, step: tick, horizon: 5 * tick},
		"the reserve":                {port: port, believed: planned(t, 1), step: tick, horizon: 5 * tick},
	} {
		states, fault := explore(r)
		if t.Logf("without %s, within %d states: %s", name, states, fault); fault == "" {
			t.Errorf("nothing was broken without %s", name)
		}
	}
}
