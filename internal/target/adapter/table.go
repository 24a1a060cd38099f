package adapter

import (
	"math/big"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
)

// ownTable is a table of the include's that only the adapter writes. Its id is zero if the pipeline lacks it.
type ownTable struct {
	table, action uint32
	keys          []*configv1.MatchField
	params        []*configv1.Action_Param
}

func newOwnTable(info *configv1.P4Info, inGuest bool, table, action string) ownTable {
	t, a := find(info.GetTables(), inGuest, table), find(info.GetActions(), inGuest, action)
	return ownTable{t.GetPreamble().GetId(), a.GetPreamble().GetId(), t.GetMatchFields(), a.GetParams()}
}

// entry takes exact keys and parameters in the include's order.
func (t ownTable) entry(keys []int, params ...int) *p4v1.TableEntry {
	encode := func(value int, bits int32) []byte {
		return big.NewInt(min(int64(value), 1<<min(bits, 32)-1)).FillBytes(make([]byte, (bits+7)/8))
	}
	e, action := &p4v1.TableEntry{TableId: t.table}, &p4v1.Action{ActionId: t.action}
	for i, key := range t.keys[:min(len(keys), len(t.keys))] {
		exact := &p4v1.FieldMatch_Exact{Value: encode(keys[i], key.GetBitwidth())}
		e.Match = append(e.Match, &p4v1.FieldMatch{FieldId: key.GetId(), FieldMatchType: &p4v1.FieldMatch_Exact_{Exact: exact}})
	}
	for i, p := range t.params[:min(len(params), len(t.params))] {
		action.Params = append(action.Params, &p4v1.Action_Param{ParamId: p.GetId(), Value: encode(params[i], p.GetBitwidth())})
	}
	e.Action = &p4v1.TableAction{Type: &p4v1.TableAction_Action{Action: action}}
	return e
}

func entryUpdate(kind p4v1.Update_Type, e *p4v1.TableEntry) *p4v1.Update {
	return &p4v1.Update{Type: kind, Entity: &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: e}}}
}
