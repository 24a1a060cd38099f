package certop

import (
	"fmt"
	"math"
)

// Gain is one entry of the matrix G in x = a + Gx: unknown To receives Value
// times unknown From. Entries for the same pair add up.
type Gain struct {
	From, To int
	Value    float64
}

// Cycle is a largest set of unknowns that all depend on one another.
type Cycle struct {
	// Members follow the flow as far as a cycle allows.
	Members []int
	// Spectral and SpectralLow bound the spectral radius of the cycle's gains
	// from above and below. They usually agree to seven digits.
	Spectral, SpectralLow float64
	// Norm is the 1-norm of those gains: the most that a member passes to
	// members. Norm < 1 is the cheaper and more cautious small-gain test.
	Norm float64
}

// Contracts reports whether the cycle passes the spectral small-gain test, so
// that its envelopes stay finite by themselves.
func (c Cycle) Contracts() bool { return c.Spectral < 1-gainMargin }

// gainMargin keeps rounding from passing a cycle whose gain is exactly 1.
const gainMargin = 1e-9

// Network is a sparse nonnegative system x = a + Gx of envelopes, split into
// strongly connected components. It is safe for concurrent use.
type Network struct {
	// The gains into unknown i are inputs[start[i]:start[i+1]].
	start  []int
	inputs []Gain
	order  []int
	parts  []part
	cycles []Cycle
}

// part is one component: a stretch of the order.
type part struct {
	members []int
	cycle   int // its index in cycles, or −1 for one unknown with no loop
}

// NewNetwork analyses a system of n unknowns, in time linear in n and the
// number of gains. Gains must be finite and not negative.
func NewNetwork(n int, gains []Gain) (*Network, error) {
	if n < 0 {
		return nil, fmt.Errorf("%d unknowns", n)
	}
	w := &Network{start: make([]int, n+1)}
	for k, g := range gains {
		if g.From < 0 || g.From >= n || g.To < 0 || g.To >= n {
			return nil, fmt.Errorf("gain %d joins %d to %d, but there are %d unknowns", k, g.From, g.To, n)
		}
		if !usable(g.Value) {
			return nil, fmt.Errorf("gain %d is %g, outside 0 to %g", k, g.Value, largest)
		}
		if g.Value > 0 {
			w.start[g.To]++
		}
	}
	for i := range n {
		w.start[i+1] += w.start[i]
	}
	w.inputs = make([]Gain, w.start[n])
	for _, g := range gains {
		if g.Value > 0 {
			w.start[g.To]--
			w.inputs[w.start[g.To]] = g
		}
	}
	w.split()
	w.measureCycles()
	return w, nil
}

// Order returns the unknowns, each after all that it depends on outside its
// own cycle. The caller must not change it.
func (w *Network) Order() []int { return w.order }

// Cycles returns the cycles, upstream first. The caller must not change them.
func (w *Network) Cycles() []Cycle { return w.cycles }

func (w *Network) into(i int) []Gain { return w.inputs[w.start[i]:w.start[i+1]] }

// split is Tarjan's algorithm, walking against the flow so that components
// finish upstream first. It keeps its own stack, as paths may be very long.
// Members are listed as they finish, which leaves few gains pointing backwards.
func (w *Network) split() {
	const placed = math.MaxInt
	type frame struct{ node, number, next, mark int }
	n := len(w.start) - 1
	low := make([]int, n) // 0 until visited
	var path []frame
	var finished []int
	visits := 0
	visit := func(i int) {
		visits++
		low[i] = visits
		path = append(path, frame{node: i, number: visits, mark: len(finished)})
	}
	w.order = make([]int, 0, n)
	for root := range n {
		if low[root] == 0 {
			visit(root)
		}
		for len(path) > 0 {
			f := &path[len(path)-1]
			if inputs := w.into(f.node); f.next < len(inputs) {
				if from := inputs[f.next].From; low[from] == 0 {
					visit(from)
				} else {
					low[f.node] = min(low[f.node], low[from])
					f.next++
				}
				continue
			}
			finished = append(finished, f.node)
			if low[f.node] == f.number {
				for _, i := range finished[f.mark:] {
					low[i] = placed
				}
				w.addPart(finished[f.mark:])
				finished = finished[:f.mark]
			}
			path = path[:len(path)-1]
		}
	}
}

func (w *Network) addPart(members []int) {
	first := len(w.order)
	w.order = append(w.order, members...)
	p := part{members: w.order[first:len(w.order):len(w.order)], cycle: -1}
	cyclic := len(members) > 1
	for _, g := range w.into(members[0]) {
		cyclic = cyclic || g.From == g.To
	}
	if cyclic {
		p.cycle = len(w.cycles)
		w.cycles = append(w.cycles, Cycle{Members: p.members})
	}
	w.parts = append(w.parts, p)
}
