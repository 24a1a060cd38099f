package p4store

import (
	"encoding/binary"
	"math/big"
	"math/bits"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
)

// Uint reads the low 64 bits of a P4Runtime byte string.
func Uint(value []byte) (n uint64) {
	for _, b := range value {
		n = n<<8 | uint64(b)
	}
	return n
}

// Padded returns the low bytes of a P4Runtime byte string, at a fixed size.
func Padded(value []byte, size int) []byte { return append(make([]byte, size), value...)[len(value):] }

// shorten cuts byte strings to their shortest form, and checks that they fit
// a width. A field without a width holds text, which stays as it is.
func shorten(name string, width int32, values ...*[]byte) error {
	if width == 0 {
		return nil
	}
	for _, value := range values {
		v := *value
		for len(v) > 1 && v[0] == 0 {
			v = v[1:]
		}
		if len(v) == 0 {
			v = []byte{0}
		}
		if 8*(len(v)-1)+bits.Len8(v[0]) > int(width) {
			return invalid("the value of %s does not fit %d bits", name, width)
		}
		*value = v
	}
	return nil
}

func findMatch(e *p4v1.TableEntry, id uint32) *p4v1.FieldMatch {
	for _, m := range e.GetMatch() {
		if m.GetFieldId() == id {
			return m
		}
	}
	return nil
}

// key checks an entry's match, shortens its values, and returns a string that
// only entries with the same match and priority share.
func (t *Table) key(e *p4v1.TableEntry) (string, error) {
	key := binary.AppendVarint(make([]byte, 0, 64), int64(e.GetPriority()))
	found, ranked := 0, false
	for _, f := range t.info.GetMatchFields() {
		kind := f.GetMatchType()
		ranked = ranked || kind != configv1.MatchField_EXACT && kind != configv1.MatchField_LPM
		var parts [2][]byte
		if m := findMatch(e, f.GetId()); m != nil {
			found++
			var err error
			if parts, err = matchParts(f, m); err != nil {
				return "", err
			}
		} else if kind == configv1.MatchField_EXACT {
			return "", invalid("exact field %s is missing", f.GetName())
		}
		for _, part := range parts {
			key = append(binary.AppendUvarint(key, uint64(len(part))), part...)
		}
	}
	switch {
	case found != len(e.GetMatch()):
		return "", invalid("the key has an unknown or repeated field")
	case e.GetPriority() < 0:
		return "", invalid("a priority must be above zero")
	case ranked != (e.GetPriority() != 0):
		return "", invalid("a priority is needed with ternary, range and optional fields, and only with them")
	}
	return string(key), nil
}

func matchParts(f *configv1.MatchField, m *p4v1.FieldMatch) (parts [2][]byte, err error) {
	name, width, kind := f.GetName(), f.GetBitwidth(), f.GetMatchType()
	number := func(b []byte) *big.Int { return new(big.Int).SetBytes(b) }
	switch exact, lpm, ternary, span, optional := m.GetExact(), m.GetLpm(), m.GetTernary(), m.GetRange(), m.GetOptional(); {
	case kind == configv1.MatchField_EXACT && exact != nil:
		err = shorten(name, width, &exact.Value)
		parts[0] = exact.Value
	case kind == configv1.MatchField_OPTIONAL && optional != nil:
		err = shorten(name, width, &optional.Value)
		parts[0] = optional.Value
	case kind == configv1.MatchField_LPM && lpm != nil:
		value, length := number(lpm.Value), lpm.PrefixLen
		if length < 1 || length > width || value.Sign() != 0 && value.TrailingZeroBits() < uint(width-length) {
			return parts, invalid("%s needs a prefix length of 1 to %d, and no bit set beyond it", name, width)
		}
		err = shorten(name, width, &lpm.Value)
		parts = [2][]byte{lpm.Value, binary.AppendVarint(nil, int64(length))}
	case kind == configv1.MatchField_TERNARY && ternary != nil:
		value, mask := number(ternary.Value), number(ternary.Mask)
		if mask.Sign() == 0 || value.AndNot(value, mask).Sign() != 0 {
			return parts, invalid("%s needs a mask above zero, and no bit set outside it", name)
		}
		err = shorten(name, width, &ternary.Value, &ternary.Mask)
		parts = [2][]byte{ternary.Value, ternary.Mask}
	case kind == configv1.MatchField_RANGE && span != nil:
		if number(span.Low).Cmp(number(span.High)) > 0 {
			return parts, invalid("the range of %s ends before it begins", name)
		}
		err = shorten(name, width, &span.Low, &span.High)
		parts = [2][]byte{span.Low, span.High}
	default:
		err = invalid("%s needs a match of type %v", name, kind)
	}
	return parts, err
}
