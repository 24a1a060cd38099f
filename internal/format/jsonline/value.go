package jsonline

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/p4cert/p4cert/internal/format/suggest"
)

// Value is a JSON value of known good syntax.
type Value = gjson.Result

// Parse checks a line's syntax.
func Parse(line []byte) (Value, error) {
	if json.Valid(line) {
		return gjson.ParseBytes(line), nil
	}
	err := json.Unmarshal(line, new(json.RawMessage))
	var syntax *json.SyntaxError
	if errors.As(err, &syntax) {
		err = fmt.Errorf("%w at byte %d", err, syntax.Offset)
	}
	return Value{}, fmt.Errorf("%.40q is not JSON: %w", line, err)
}

// Object returns the values of v's keys, in the order of keys. One that is
// absent or null doesn't exist. Letter case is ignored, and any other key is an error.
func Object(v Value, keys ...string) ([]Value, error) {
	if !v.IsObject() {
		return nil, fmt.Errorf("expected an object with the keys %s, not %.40q", strings.Join(keys, ", "), v.Raw)
	}
	values := make([]Value, len(keys))
	for key, value := range v.ForEach {
		i, err := Index("key", key.Str, keys)
		switch {
		case err != nil:
			return nil, err
		case values[i].Exists():
			return nil, fmt.Errorf("the key %q is given twice", keys[i])
		case value.Type != gjson.Null:
			values[i] = value
		}
	}
	return values, nil
}

// Index finds name among names, in another letter case if need be. Its error
// calls the name a kind, and suggests the one that was meant.
func Index(kind, name string, names []string) (int, error) {
	found := -1
	for i, known := range names {
		if known == name {
			return i, nil
		}
		if found < 0 && strings.EqualFold(known, name) {
			found = i
		}
	}
	if found >= 0 {
		return found, nil
	}
	name = fmt.Sprintf("%.40s", name)
	known := fmt.Sprintf("use one of %.200s", strings.Join(names, ", "))
	return 0, fmt.Errorf("unknown %s %q: %s", kind, name, suggest.Hint(name, names, known))
}

// Number reads a finite number.
func Number(v Value) (float64, error) {
	if v.Type != gjson.Number || math.IsInf(v.Num, 0) {
		return 0, fmt.Errorf("expected a finite number, not %.40s", v.Raw)
	}
	return v.Num, nil
}

// Whole reads a whole number from 0 to most.
func Whole(v Value, most int64) (int64, error) {
	if v.Type != gjson.Number || v.Num != math.Trunc(v.Num) || v.Num < 0 || v.Num > float64(most) {
		return 0, fmt.Errorf("expected a whole number from 0 to %d, not %.40s", most, v.Raw)
	}
	return int64(v.Num), nil
}
