package bfrt

import (
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"

	"github.com/p4cert/p4cert/internal/target/bfrt/bfrtpb"
)

// Values holds fields by name. Each is a uint64, a bool, a string or a []uint32.
type Values map[string]any

// Number returns a numeric field, or zero.
func (v Values) Number(name string) uint64 {
	n, _ := v[name].(uint64)
	return n
}

// Entry is a table's entry by names, where the wire has ids.
type Entry struct {
	Key    Values
	Action string
	Data   Values
}

// Encode puts an entry into the wire's terms. It fails if the table lacks one
// of its names, or a value doesn't fit.
func (t *Table) Encode(e Entry) (*bfrtpb.Entry, error) {
	out := &bfrtpb.Entry{Table: t.ID, Keyless: len(t.Key) == 0}
	if len(t.Key) > 0 {
		out.Key = new(bfrtpb.Key)
	}
	for i := range t.Key {
		value, err := encodeValue(&t.Key[i], e.Key[t.Key[i].Name])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.Name, err)
		}
		out.Key.Fields = append(out.Key.Fields, &bfrtpb.KeyField{Id: value.Id, Exact: &bfrtpb.KeyField_Exact{Value: value.GetNumber()}})
	}
	if e.Data == nil {
		return out, nil
	}
	a, ok := t.findAction(func(a *action) bool { return a.Name == e.Action })
	if !ok {
		return nil, fmt.Errorf("%s has no action %s", t.Name, e.Action)
	}
	out.Data = &bfrtpb.Data{Action: a.ID}
	for _, name := range slices.Sorted(maps.Keys(e.Data)) {
		f, _ := t.findField(a, func(f *field) bool { return f.Name == name })
		if f == nil {
			return nil, fmt.Errorf("%s has no field %s", t.Name, name)
		}
		value, err := encodeValue(f, e.Data[name])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.Name, err)
		}
		out.Data.Fields = append(out.Data.Fields, value)
	}
	return out, nil
}

func encodeValue(f *field, value any) (*bfrtpb.DataField, error) {
	out := &bfrtpb.DataField{Id: f.ID}
	switch v := value.(type) {
	case uint64:
		if n := new(big.Int).SetUint64(v); n.BitLen() <= f.bits() && f.bits() <= 64 {
			out.Value = &bfrtpb.DataField_Number{Number: n.FillBytes(make([]byte, (f.bits()+7)/8))}
		}
	case bool:
		out.Value = &bfrtpb.DataField_Flag{Flag: v}
	case string:
		out.Value = &bfrtpb.DataField_Text{Text: v}
	case []uint32:
		out.Value = &bfrtpb.DataField_Numbers_{Numbers: &bfrtpb.DataField_Numbers{Values: v}}
	}
	if !f.accepts(out) {
		return nil, fmt.Errorf("field %s, a %s, can't hold %v", f.Name, f.Type.Kind, value)
	}
	return out, nil
}

// accepts reports whether a value has the field's type, width and range.
func (f *field) accepts(value *bfrtpb.DataField) bool {
	switch v := value.GetValue().(type) {
	case *bfrtpb.DataField_Number:
		return !f.Repeated && f.bits() > 0 && len(v.Number) == (f.bits()+7)/8
	case *bfrtpb.DataField_Flag:
		return f.Type.Kind == "bool"
	case *bfrtpb.DataField_Text:
		return f.Type.Kind == "string" && (f.Type.Choices == nil || slices.Contains(f.Type.Choices, v.Text))
	case *bfrtpb.DataField_Numbers_:
		return f.Repeated && f.bits() > 0
	}
	return false
}

func decodeNumber(b []byte) uint64 { return new(big.Int).SetBytes(b).Uint64() }

// Decode names an entry's fields. It skips those that it doesn't know, so it
// suits a switch's answers. Validate is for requests.
func (t *Table) Decode(in *bfrtpb.Entry) Entry {
	e := Entry{Key: Values{}, Data: Values{}}
	for _, k := range in.GetKey().GetFields() {
		if i := slices.IndexFunc(t.Key, func(f field) bool { return f.ID == k.GetId() }); i >= 0 {
			e.Key[t.Key[i].Name] = decodeNumber(k.GetExact().GetValue())
		}
	}
	a, ok := t.findAction(func(a *action) bool { return a.ID == in.GetData().GetAction() })
	if !ok {
		a = new(action)
	}
	e.Action = a.Name
	for _, d := range in.GetData().GetFields() {
		f, _ := t.findField(a, func(f *field) bool { return f.ID == d.GetId() })
		if f == nil {
			continue
		}
		switch v := d.GetValue().(type) {
		case *bfrtpb.DataField_Number:
			e.Data[f.Name] = decodeNumber(v.Number)
		case *bfrtpb.DataField_Flag:
			e.Data[f.Name] = v.Flag
		case *bfrtpb.DataField_Text:
			e.Data[f.Name] = v.Text
		case *bfrtpb.DataField_Numbers_:
			e.Data[f.Name] = v.Numbers.GetValues()
		}
	}
	return e
}

// Validate checks the entry of a read or a write against the table.
func (t *Table) Validate(in *bfrtpb.Entry, write bool) error {
	err := t.validateKey(in)
	if err == nil {
		err = t.validateData(in.GetData(), write)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", t.Name, err)
	}
	return nil
}

func (t *Table) validateKey(in *bfrtpb.Entry) error {
	given := in.GetKey().GetFields()
	if in.GetKeyless() != (len(t.Key) == 0) || len(given) != len(t.Key) {
		return fmt.Errorf("the key must have %d fields", len(t.Key))
	}
	for _, f := range t.Key {
		i := slices.IndexFunc(given, func(k *bfrtpb.KeyField) bool { return k.GetId() == f.ID })
		if i < 0 || len(given[i].GetExact().GetValue()) != (f.bits()+7)/8 {
			return fmt.Errorf("key %s needs an exact %s", f.Name, f.Type.Kind)
		}
	}
	return nil
}

func (t *Table) validateData(data *bfrtpb.Data, write bool) error {
	a, ok := t.findAction(func(a *action) bool { return a.ID == data.GetAction() })
	if !ok {
		return fmt.Errorf("there is no action with id %d", data.GetAction())
	}
	if write && a.ID == 0 && len(t.Actions) > 0 {
		return errors.New("a write needs an action")
	}
	for _, d := range data.GetFields() {
		switch f, readOnly := t.findField(a, func(f *field) bool { return f.ID == d.GetId() }); {
		case f == nil:
			return fmt.Errorf("there is no field with id %d", d.GetId())
		case write && readOnly:
			return fmt.Errorf("field %s is read-only", f.Name)
		case write && !f.accepts(d):
			return fmt.Errorf("the value of field %s is not a valid %s", f.Name, f.Type.Kind)
		}
	}
	return nil
}
