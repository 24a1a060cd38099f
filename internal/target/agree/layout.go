// Package agree keeps an agent from writing to a server whose queues are not the
// ones that it means. A write names a queue by number and a reading by name, so
// with two classes swapped it would write one queue and read another.
//
// The server gives its Layout in the header of P4Runtime's Capabilities. The
// client compares it with its own before it opens a stream, and then marks every
// call with its digest, which the server checks. An unmarked call passes.
package agree

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/plan"
)

// service begins the names of P4Runtime's methods.
const service = "/p4.v1.P4Runtime/"

// The keys of the gRPC metadata.
const (
	digestKey = "p4cert-layout-digest"
	layoutKey = "p4cert-layout-bin"
	serverKey = "p4cert-server"
	queuesKey = "p4cert-queues-bin"
)

// Layout is all that gives a queue's number its meaning. Its JSON is what
// releases exchange, and its digest is of that.
type Layout struct {
	Classes     []string `json:"classes"`
	Priority    []string `json:"priority"`
	ClassOfDSCP [64]int  `json:"class_of_dscp"`
	// Rules is a digest of the matches and of the class of control frames, and
	// Untrusted lists ports. Both are left out where the file has no such keys.
	Rules     string `json:"rules,omitempty"`
	Untrusted []int  `json:"untrusted,omitempty"`
	// Ports are the certified ones, and Interfaces their names.
	Ports      []int    `json:"ports"`
	Interfaces []string `json:"interfaces"`
	// Queues are a server's. They need not agree, and travel beside the rest.
	Queues []plan.Installed `json:"-"`
}

// Of returns the layout of a switch. Only a server gives its queues.
func Of(t *config.Topology, sw *config.Switch, queues ...plan.QueueSpec) Layout {
	l := Layout{Queues: plan.Installs(queues), ClassOfDSCP: t.ClassOfDSCP()}
	for _, c := range t.Classes {
		if l.Classes = append(l.Classes, c.Name); c.Priority {
			l.Priority = append(l.Priority, c.Name)
		}
	}
	if len(t.Matches) > 0 || t.Control != nil && t.Control.Class != "" {
		l.Rules = classify.Digest(t.Rules(sw))
	}
	for _, p := range sw.Ports {
		if p.Untrusted {
			l.Untrusted = append(l.Untrusted, p.Number)
		}
	}
	for _, p := range sw.Certified() {
		l.Ports, l.Interfaces = append(l.Ports, p.Number), append(l.Interfaces, p.Interface)
	}
	return l
}

func (l *Layout) encode() (text, digest string) {
	data, _ := json.Marshal(l) // It holds only strings and numbers.
	sum := sha256.Sum256(data)
	return string(data), fmt.Sprintf("%x", sum[:12])
}

// difference describes the first way in which a server's layout is not l, if there is one.
func (l *Layout) difference(theirs *Layout) string {
	differ := func(what string, ours, theirs []string) string {
		if slices.Equal(ours, theirs) {
			return ""
		}
		return fmt.Sprintf("its %s are [%s], and the agent's are [%s]", what, strings.Join(theirs, ", "), strings.Join(ours, ", "))
	}
	if d := differ("classes", l.Classes, theirs.Classes); d != "" {
		return d
	}
	for dscp, class := range theirs.ClassOfDSCP {
		if own := l.ClassOfDSCP[dscp]; class != own && class >= 0 && class < len(l.Classes) {
			return fmt.Sprintf("it puts DSCP %d in %s, and the agent puts it in %s", dscp, l.Classes[class], l.Classes[own])
		}
	}
	if l.Rules != theirs.Rules {
		return "its classes' matches, or its class for control frames, are not the agent's"
	}
	return cmp.Or(
		differ("untrusted ports", numbers(l.Untrusted), numbers(theirs.Untrusted)),
		differ("priority classes", l.Priority, theirs.Priority),
		differ("certified ports", numbers(l.Ports), numbers(theirs.Ports)),
		differ("certified interfaces", l.Interfaces, theirs.Interfaces),
	)
}

func numbers(ports []int) (text []string) {
	for _, port := range ports {
		text = append(text, strconv.Itoa(port))
	}
	return text
}
