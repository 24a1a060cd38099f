package contract

import (
	"math"
	"math/bits"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
)

// sorting describes how a topology's switches sort what a neighbour sends.
func sorting(t *config.Topology) (classes []Class, digest string) {
	control, carried := t.ControlClass()
	for i, class := range t.Classes {
		classes = append(classes, Class{Name: class.Name, Control: carried && i == control})
	}
	if len(t.Matches) == 0 {
		for code, class := range t.ClassOfDSCP() {
			classes[class].DSCP |= 1 << code
		}
		return classes, ""
	}
	rules := t.Rules(nil)
	for code, class := range t.ClassOfDSCP() {
		rules = append(rules, classify.Rule{Pattern: classify.Pattern{}.With(classify.DSCP, uint64(code)), Class: class})
	}
	return classes, classify.Digest(rules)
}

// convert works out which of a neighbour's classes can become which of this switch's.
func (e *Exchange) convert(n *neighbour, layout *Layout) *Refusal {
	name := n.config.Name
	if layout.Rules != e.rules || e.rules != "" && len(layout.Classes) != len(e.classes) {
		return refuse(Incompatible, "%s sorts traffic by other matches, so its classes can't be converted; give both switches the same classes", name)
	}
	// Under the same rules a packet keeps its class. Without any, its code point says which it can get.
	var covered uint64
	for theirs, class := range layout.Classes {
		covered |= class.DSCP
		for ours, own := range e.classes {
			if e.rules != "" && theirs == ours || class.DSCP&own.DSCP != 0 || class.Control && own.Control {
				n.takes[ours] = append(n.takes[ours], theirs)
			}
		}
	}
	if e.rules == "" && covered != math.MaxUint64 {
		return refuse(Incompatible, "no class of %s takes DSCP %d, so its contracts leave that traffic unbounded", name, bits.TrailingZeros64(^covered))
	}
	return nil
}
