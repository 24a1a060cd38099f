package remote

import (
	"errors"
	"fmt"
	"math"

	"github.com/p4cert/p4cert/internal/format/jsonline"
)

// AnswerKeys are the keys of a proposal in JSON, in the order that
// AnswerFromFields takes their values.
var AnswerKeys = []string{"ports", "lifetime_seconds"}

// AnswerFromJSON reads a proposal.
func AnswerFromJSON(v jsonline.Value) (*Answer, error) {
	fields, err := jsonline.Object(v, AnswerKeys...)
	if err != nil {
		return nil, err
	}
	return AnswerFromFields(fields)
}

// AnswerFromFields reads a proposal from an object that has other keys too.
func AnswerFromFields(fields []jsonline.Value) (*Answer, error) {
	ports, lifetime := fields[0], fields[1]
	a := &Answer{}
	if lifetime.Exists() {
		var err error
		if a.lifetime, err = jsonline.Number(lifetime); err != nil {
			return nil, fmt.Errorf("lifetime_seconds: %w", err)
		}
	}
	if !ports.Exists() {
		return a, nil
	}
	if !ports.IsArray() {
		return nil, errors.New(`ports: expected a list, like [{"port": 3, "weights": [2, 1]}]`)
	}
	for i, v := range ports.ForEach {
		port, err := portFromJSON(v)
		if err != nil {
			return nil, fmt.Errorf("ports[%d]: %w", i.Int(), err)
		}
		a.ports = append(a.ports, port)
	}
	return a, nil
}

func portFromJSON(v jsonline.Value) (p portAnswer, err error) {
	keys := []string{"rates", "weights", "shed", "port"}
	fields, err := jsonline.Object(v, keys...)
	if err != nil {
		return p, err
	}
	if !fields[3].Exists() {
		return p, errors.New(`the key "port" is missing`)
	}
	number, err := jsonline.Whole(fields[3], math.MaxInt32)
	if err != nil {
		return p, fmt.Errorf("port: %w", err)
	}
	p.port = int(number)
	for i, into := range []*values{&p.rates, &p.weights, &p.shed} {
		if *into, err = valuesFromJSON(fields[i]); err != nil {
			return p, fmt.Errorf("%s: %w", keys[i], err)
		}
	}
	return p, nil
}

func valuesFromJSON(v jsonline.Value) (out values, err error) {
	if !v.Exists() {
		return out, nil
	}
	named := v.IsObject()
	if !named && !v.IsArray() {
		return out, fmt.Errorf("expected a list of numbers, or numbers by class name, not %.40s", v.Raw)
	}
	for key, item := range v.ForEach {
		n, err := jsonline.Number(item)
		if err != nil {
			return out, err
		}
		out.numbers = append(out.numbers, n)
		if named {
			out.names = append(out.names, key.Str)
		}
	}
	return out, nil
}
