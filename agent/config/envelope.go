package config

import (
	"errors"
	"maps"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
)

// envelopeSpec is an envelope as written. Unless Kind is given, it follows from the keys.
type envelopeSpec struct {
	Envelope
	given keyLines
}

func newEnvelopeSpec() envelopeSpec {
	return envelopeSpec{Envelope: Envelope{Enforce: true, Quantile: 0.999, Window: 10 * time.Second}}
}

// envelopeKeys lists the keys that mean something to each kind.
var envelopeKeys = map[EnvelopeKind]map[string]bool{
	TokenBucket: {"rate": true, "burst": true, "enforce": true},
	Quantile:    {"quantile": true, "window": true, "margin": true},
	Hybrid:      {"rate": true, "burst": true, "enforce": true, "quantile": true, "window": true, "margin": true, "min_rate": true},
}

// envelope reads keys into e, on top of those that it already has.
func (p *parser) envelope(e *envelopeSpec, what string) setter {
	return func(n *yaml.Node) error {
		if n.Kind != yaml.MappingNode {
			return errors.New("expected keys, like {rate: 1Mbit, burst: 3kB} or {quantile: 99.9%}")
		}
		before := p.failures
		given := p.object(n, what, keys{
			"kind":     scalar(&e.Kind, oneOf(TokenBucket, Quantile, Hybrid)),
			"rate":     scalar(&e.Rate, units.ParseRate),
			"burst":    scalar(&e.Burst, positive(units.ParseSize)),
			"enforce":  scalar(&e.Enforce, boolean),
			"quantile": scalar(&e.Quantile, positive(fraction)),
			"window":   scalar(&e.Window, durationIn(p.top.Tick, time.Hour)),
			"margin":   scalar(&e.Margin, units.ParseRate),
			"min_rate": scalar(&e.MinRate, units.ParseRate),
		})
		all := keyLines{} // the old map is shared with other links
		maps.Copy(all, e.given)
		maps.Copy(all, given)
		e.given = all
		if p.failures > before {
			return nil
		}

		kind := e.kind()
		for _, key := range []string{"rate", "burst", "enforce", "quantile", "window", "margin", "min_rate"} {
			if given.has(key) && !envelopeKeys[kind][key] {
				p.fail(given[key], "%s: %s does not apply to a %s envelope; it needs %s", what, key, kind, neededFor(key))
			}
		}
		if kind != Quantile {
			p.require(n, what, all, "rate", "burst")
		}
		if kind == Hybrid && all.has("rate") && e.MinRate > e.Rate {
			p.fail(n.Line, "%s: min_rate is above rate, which is its upper limit", what)
		}
		return nil
	}
}

func neededFor(key string) string {
	if envelopeKeys[Quantile][key] {
		return "kind quantile or hybrid"
	}
	return "a rate and a burst, and a kind that uses them"
}

func (e envelopeSpec) kind() EnvelopeKind {
	has := e.given.has
	switch {
	case e.Kind != "":
		return e.Kind
	case !has("rate") && !has("burst"):
		return Quantile
	case has("quantile") || has("window") || has("margin") || has("min_rate"):
		return Hybrid
	}
	return TokenBucket
}

// value returns the envelope with only the fields that its kind uses.
func (e envelopeSpec) value() Envelope {
	switch e.kind() {
	case TokenBucket:
		return Envelope{Kind: TokenBucket, Rate: e.Rate, Burst: e.Burst, Enforce: e.Enforce}
	case Quantile:
		return Envelope{Kind: Quantile, Quantile: e.Quantile, Window: e.Window, Margin: e.Margin}
	default:
		e.Kind = Hybrid
		return e.Envelope
	}
}
