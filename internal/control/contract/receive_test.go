package contract_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/control/contract"
)

// overheard runs fork-join, and returns a's first message to b and a next one
// that b has yet to get.
func overheard(t *testing.T) (b *bench, first, next *contract.Message) {
	b = starved(t, shipped(t, "fork-join"))
	a := b.Agent("a")
	a.Tamper = func(m *contract.Message) *contract.Message {
		if m.To == "b" {
			if next = m; first == nil {
				first = m
			}
		}
		return m
	}
	a.Restart()
	b.Run(time.Second)
	a.Frozen = true
	b.Run(tick)
	next = clone(next)
	next.Sequence++
	return b, first, next
}

func TestRefusals(t *testing.T) {
	type message = *contract.Message
	reboot := func(m, first message) { m.Boot, m.Layout = 77, clone(first).Layout }
	for name, c := range map[string]struct {
		change func(m, first message)
		want   contract.RefusalKind
		says   string
	}{
		"sound":             {func(_, _ message) {}, "", ""},
		"sound after boot":  {reboot, "", ""},
		"stale":             {func(m, _ message) { m.Echo.Uptime -= horizon }, contract.Stale, "may be"},
		"replayed":          {func(m, _ message) { m.Sequence-- }, contract.Replayed, "after"},
		"from the future":   {func(m, _ message) { m.Echo.Held += time.Hour }, contract.Malformed, "clock has jumped"},
		"negative rate":     {func(m, _ message) { m.Contracts[0].Parts[0].Rate = -1 }, contract.Negative, "-1"},
		"negative burst":    {func(m, _ message) { m.Contracts[1].Burst = -1 }, contract.Negative, "class 1"},
		"negative horizon":  {func(m, _ message) { m.Horizon = -1 }, contract.Negative, "duration"},
		"endless horizon":   {func(m, _ message) { m.Horizon = math.MaxInt64 }, contract.Malformed, "too long"},
		"not a number":      {func(m, _ message) { m.Contracts[0].Parts[0].Burst = math.NaN() }, contract.NotFinite, "finite"},
		"infinite":          {func(m, _ message) { m.Contracts[0].Parts[0].Rate = math.Inf(1) }, contract.NotFinite, "finite"},
		"nearly infinite":   {func(m, _ message) { m.Contracts[0].Burst = math.MaxFloat64 }, contract.NotFinite, "finite"},
		"unknown link":      {func(m, _ message) { m.Contracts[0].Port = 9 }, contract.UnknownLink, "a:9"},
		"unknown class":     {func(m, _ message) { m.Contracts[0].Class = 3 }, contract.UnknownClass, "no class 3"},
		"class twice":       {func(m, _ message) { m.Contracts[0].Class = 1 }, contract.Malformed, "once"},
		"no parts":          {func(m, _ message) { m.Contracts[0].Parts = nil }, contract.Malformed, "parts"},
		"stranger":          {func(m, _ message) { m.From = "z" }, contract.NotNeighbour, `"z"`},
		"misdelivered":      {func(m, _ message) { m.To = "c" }, contract.NotNeighbour, "this is b"},
		"no boot":           {func(m, _ message) { m.Boot = 0 }, contract.Malformed, "boot"},
		"no layout":         {func(m, _ message) { m.Boot = 77 }, contract.Malformed, "layout"},
		"too short a tick":  {func(m, _ message) { m.Horizon = tick }, contract.Incompatible, "horizon of 60ms"},
		"another's link":    {func(m, f message) { reboot(m, f); m.Layout.Links[0].PeerPort = 2 }, contract.NotNeighbour, "leads to c"},
		"miswired link":     {func(m, f message) { reboot(m, f); m.Layout.Links[0].Port = 7 }, contract.UnknownLink, "a:7"},
		"link with no part": {func(m, f message) { reboot(m, f); m.Layout.Links[0].Groups = nil }, contract.Malformed, "parts"},
		"other matches":     {func(m, f message) { reboot(m, f); m.Layout.Rules = "0123" }, contract.Incompatible, "other matches"},
		"code point unheld": {func(m, f message) { reboot(m, f); m.Layout.Classes[0].DSCP = 0 }, contract.Incompatible, "DSCP 46"},
	} {
		t.Run(name, func(t *testing.T) {
			b, first, m := overheard(t)
			c.change(m, first)
			exchange := b.Agent("b").Exchange
			err := exchange.Receive(m, b.Time())
			refused := exchange.Snapshot(b.Time()).Refused
			if c.want == "" {
				if err != nil || len(refused) > 0 {
					t.Fatalf("got %v, and counts %v", err, refused)
				}
				return
			}
			var refusal *contract.Refusal
			if !errors.As(err, &refusal) || refusal.Kind != c.want || !strings.Contains(refusal.Detail, c.says) {
				t.Fatalf("got %v, want %s with %q", err, c.want, c.says)
			}
			if len(refused) != 1 || refused[c.want] != 1 {
				t.Errorf("the counts are %v", refused)
			}
			// Whatever it was told, the receiver goes on once the truth returns.
			b.Agent("a").Frozen = false
			b.wantRecovery()
		})
	}
}

func TestReplayFromAnEarlierBoot(t *testing.T) {
	b, first, last := overheard(t)
	b.Agent("a").Frozen = false
	b.Agent("a").Restart()
	b.Run(5 * tick)
	for _, m := range []*contract.Message{first, last} {
		var refusal *contract.Refusal
		if err := b.Agent("b").Exchange.Receive(m, b.Time()); !errors.As(err, &refusal) || refusal.Kind != contract.Replayed {
			t.Errorf("got %v", err)
		}
	}
}

func TestClassesConvertByCodePoint(t *testing.T) {
	// The neighbour has its classes in another order, and one for both voice and video.
	merge := func(m *contract.Message) {
		if m.To != "b" {
			return
		}
		if l := m.Layout; l != nil {
			l.Classes = []contract.Class{l.Classes[2], {Name: "realtime", DSCP: l.Classes[0].DSCP | l.Classes[1].DSCP}}
		}
		voice, both, bulk := m.Contracts[0], m.Contracts[1], m.Contracts[2]
		both.Parts[0].Rate += voice.Parts[0].Rate
		both.Parts[0].Burst += voice.Parts[0].Burst
		both.Burst, both.Withdrawn, bulk.Class = both.Burst+voice.Burst, both.Withdrawn|voice.Withdrawn, 0
		m.Contracts = []contract.Contract{bulk, both}
	}
	b := starved(t, hardest(shipped(t, "fork-join", "video: {max_backlog: 200kB}", "video: {max_backlog: 240kB}, voice: {floor: 35%, max_delay: 250ms}")))
	b.Agent("a").Tamper = edited(merge)
	b.Agent("a").Restart()
	b.wantRecovery()
	for class, want := range map[string]float64{"voice": 2e6, "video": 2e6, "bulk": 10e6} {
		if got := b.received("b", "a", class); got.RateBps != want || got.Breaches > 0 {
			t.Errorf("%s should have %v bit/s: %+v", class, want, got)
		}
	}
}

// Video has no code point here, so only the rules' digest can say which contract is its own.
func TestContractsHoldUnderMatches(t *testing.T) {
	b := starved(t, hardest(shipped(t, "fork-join", "dscp: [AF41]", "match: {proto: udp, dst_port: 5000-5999}")))
	b.wantRecovery()
	b.Run(2 * time.Second)
	b.wantKept()
	if got := b.received("b", "a", "video"); got.RateBps != 1.5e6 || got.Breaches > 0 {
		t.Errorf("video should have 1.5 Mbit/s: %+v", got)
	}
}
