package bfrt_test

import (
	"testing"

	"github.com/p4cert/p4cert/internal/target/bfrt"
)

// FuzzSchema wants a number that any schema lets us encode to be decoded unchanged.
func FuzzSchema(f *testing.F) {
	f.Add([]byte(`{"tables": [null, {"name": "t", "id": 1, "key": [{"id": 1, "name": "k", "type": {"type": "bytes", "width": 9}}],
		"data": [{"singleton": {"id": 2, "name": "d", "type": {"type": "uint32"}}}]}]}`), uint64(300))
	f.Fuzz(func(t *testing.T, document []byte, n uint64) {
		schema, err := bfrt.ParseSchema(document)
		if err != nil {
			return
		}
		for _, table := range schema.Tables {
			wire, err := table.Encode(bfrt.Entry{Key: bfrt.Values{"k": n}, Data: bfrt.Values{"d": n}})
			if err != nil {
				continue
			}
			if got := table.Decode(wire); len(table.Key) > 0 && got.Key.Number("k") != n {
				t.Errorf("%d came back as %v", n, got)
			}
		}
	})
}
