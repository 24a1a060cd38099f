package check

import (
	"bytes"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/textfile"
)

// Advice is a set of changes that has been tried on the whole file, and passed.
type Advice struct {
	Text    string   `json:"text"`
	Changes []Change `json:"changes"`
}

// The search tries at most mostTrials files, and fewer where they would come to over trialBytes.
const (
	mostTrials   = 600
	trialBytes   = 2 << 20
	fewestTrials = 4
)

// Advise looks for changes with which the file in data, of which r is the result,
// would pass. The first advice keeps the promises where it can, by floors and
// priority. A second, if there is one, does without those.
func (r *Result) Advise(data []byte) {
	var document yaml.Node
	if r.OK || yaml.NewDecoder(textfile.NewReader(bytes.NewReader(data))).Decode(&document) != nil {
		return
	}
	for _, keeping := range []bool{true, false} {
		a := adviser{name: r.File, root: document.Content[0], keeping: keeping, trials: min(mostTrials, max(fewestTrials, trialBytes/len(data)))}
		changes, ok := a.solve(a.try(nil))
		if !ok {
			continue
		}
		var words []string
		for _, c := range changes {
			words = append(words, c.text(c.Value))
		}
		if text := strings.Join(words, ", and "); len(r.Advice) == 0 || r.Advice[0].Text != text {
			r.Advice = append(r.Advice, Advice{Text: text, Changes: changes})
		}
		if !a.kept {
			break
		}
	}
	for i := 0; i < len(r.Conflicts) && len(r.Advice) > 0; i++ {
		r.Conflicts[i].Fix = r.Advice[0].Text
	}
}

// adviser searches depth first: it removes the conflict that is furthest upstream,
// plans the whole file again, and goes on with what is left.
type adviser struct {
	name string
	root *yaml.Node
	// keeping allows the remedies that keep a promise by other means, and kept says that one was tried.
	keeping, kept bool
	trials        int
}

// trial is a file with some changes made. Its conflicts are in the order in which ports feed one another.
type trial struct {
	changes   []Change
	conflicts []Conflict
}

// try returns nil if the changed file can't be read.
func (a *adviser) try(changes []Change) *trial {
	a.trials--
	text, err := yaml.Marshal(edited(a.root, changes))
	if err != nil {
		return nil
	}
	t, err := config.Parse(a.name, text)
	if err != nil {
		return nil
	}
	conflicts := Conflicts(t, t.Switches...)
	if t.Contracts != nil {
		slices.SortStableFunc(conflicts, func(a, b Conflict) int { return a.port.Link.Component - b.port.Link.Component })
	}
	return &trial{changes, conflicts}
}

func (a *adviser) solve(now *trial) ([]Change, bool) {
	if now == nil {
		return nil, false
	} else if len(now.conflicts) == 0 {
		return a.prune(now.changes), true
	}
	known := map[conflictKey]bool{}
	for _, c := range now.conflicts {
		known[c.key()] = true
	}
	// A step that brings a new conflict waits for the others, and one that leaves its own for those.
	first, later := now.conflicts[0], [2][]*trial{}
	for changes := range (examined{first.port}).steps(&first, a) {
		if changes = merged(now.changes, changes); changes == nil {
			continue
		} else if a.trials <= 0 {
			break
		}
		switch next := a.try(changes); {
		case next == nil:
		case slices.ContainsFunc(next.conflicts, first.same):
			later[1] = append(later[1], next)
		case slices.ContainsFunc(next.conflicts, func(c Conflict) bool { return !known[c.key()] }):
			later[0] = append(later[0], next)
		default:
			if changes, ok := a.solve(next); ok {
				return changes, true
			}
		}
	}
	for _, next := range slices.Concat(later[:]...) {
		// Half of what is left is kept for the other branches.
		spared := a.trials / 2
		a.trials -= spared
		changes, ok := a.solve(next)
		if a.trials += spared; ok || a.trials <= 0 {
			return changes, ok
		}
	}
	return nil, false
}

// merged adds changes to those made so far, or returns nil if one would undo or merely repeat another.
func merged(made, more []Change) []Change {
	all := slices.Clone(made)
	for _, c := range more {
		i := slices.IndexFunc(all, func(old Change) bool { return slices.Equal(old.Path, c.Path) })
		switch {
		case i < 0:
			all = append(all, c)
		case all[i].raises != c.raises || all[i].Value == c.Value:
			return nil
		default:
			all[i].Value = c.Value
		}
	}
	return all
}

// prune drops the changes that later ones have made needless.
func (a *adviser) prune(changes []Change) []Change {
	for i := len(changes) - 2; i >= 0 && a.trials > -len(changes); i-- {
		if fewer := a.try(slices.Delete(slices.Clone(changes), i, i+1)); fewer != nil && len(fewer.conflicts) == 0 {
			changes = fewer.changes
		}
	}
	return changes
}
