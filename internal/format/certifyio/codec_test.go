package certifyio_test

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/benchcase"
	"github.com/p4cert/p4cert/internal/format/certifyio"
)

var same = cmp.Options{cmpopts.EquateNaNs(), cmpopts.EquateEmpty()}

func encode(dst []byte, p *certop.Problem, r *certop.Result) []byte {
	dst = append(certifyio.AppendProblem(append(dst, '{'), p), ',')
	return append(certifyio.AppendResult(dst, r), '}')
}

// fill sets every field under v, so that one added to certop but not to the
// format fails the test. Lists get n entries.
func fill(rng *rand.Rand, v reflect.Value, n int) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fill(rng, v.Field(i), n)
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		for i := range n {
			fill(rng, v.Index(i), n)
		}
	case reflect.Float64:
		values := []float64{0, 1, 1500, rng.Float64(), rng.NormFloat64() * math.Pow(10, 60*rng.Float64()-30), math.Inf(1), 5e-324}
		v.SetFloat(values[rng.IntN(len(values))])
	case reflect.Int:
		v.SetInt(int64(rng.Uint64()) >> rng.IntN(64))
	case reflect.Uint8:
		v.SetUint(rng.Uint64N(4))
	default:
		v.SetBool(rng.IntN(2) == 0)
	}
}

func TestEveryFieldReadsBack(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var decoder certifyio.Decoder
	var p, gotP certop.Problem
	var r, gotR certop.Result
	for range 1000 {
		n := 1 + rng.IntN(4)
		fill(rng, reflect.ValueOf(&p).Elem(), n)
		fill(rng, reflect.ValueOf(&r).Elem(), n)
		if rng.IntN(2) == 0 {
			p.Hold, p.Limits = nil, nil
		}
		for i := range p.Classes {
			for _, x := range []*float64{&p.Classes[i].Backlog, &p.Classes[i].Envelope} {
				if *x < 0 || *x > 1e30 {
					*x = math.NaN()
				}
			}
		}
		line := encode(nil, &p, &r)
		if err := decoder.Decode(line, &gotP, &gotR); err != nil || !json.Valid(line) {
			t.Fatalf("%v\n%s", err, line)
		}
		if diff := cmp.Diff(p, gotP, same) + cmp.Diff(r, gotR, same); diff != "" {
			t.Fatalf("%s\n%s", diff, line)
		}
	}
}

func TestOtherKeysGoToTheCaller(t *testing.T) {
	others := map[string]string{}
	decoder := certifyio.Decoder{Other: func(key, value []byte) bool {
		others[string(key)] = string(value)
		return string(key) != "refused"
	}}
	var r certop.Result
	err := decoder.Decode([]byte(`{"at": {"a":["}\""]} ,"status":"CERTIFIED","service":[2],"tick":7}`), nil, &r)
	if err != nil || !cmp.Equal(others, map[string]string{"at": `{"a":["}\""]}`, "tick": "7"}) || len(r.Slack) != 1 {
		t.Errorf("got %v, %v, %+v", err, others, r)
	}
	for _, line := range []string{
		`{"status":"CERTIFIED","refused":1}`, `{"service":[1]}`, `{"status":"FINE"}`,
		`{"status":"CERTIFIED","service":[1],"shed":[1,2]}`,
	} {
		if decoder.Decode([]byte(line), nil, &r) == nil {
			t.Errorf("%s was accepted", line)
		}
	}
}

// decision returns a live port's problem with eight classes, and its result.
func decision(t testing.TB) (*certop.Problem, *certop.Result) {
	p, r := &benchcase.Problems("live", 8)[0], new(certop.Result)
	if err := new(certop.Solver).Certify(p, r); err != nil {
		t.Fatal(err)
	}
	return p, r
}

func TestCodecAllocatesNothing(t *testing.T) {
	p, r := decision(t)
	var decoder certifyio.Decoder
	var line []byte
	if allocations := testing.AllocsPerRun(10, func() {
		line = encode(line[:0], p, r)
		if err := decoder.Decode(line, p, r); err != nil {
			t.Fatal(err)
		}
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkEncode(b *testing.B) {
	p, r := decision(b)
	var line []byte
	for b.Loop() {
		line = encode(line[:0], p, r)
	}
	b.SetBytes(int64(len(line)))
}

func BenchmarkDecode(b *testing.B) {
	p, r := decision(b)
	line := encode(nil, p, r)
	b.SetBytes(int64(len(line)))
	var decoder certifyio.Decoder
	for b.Loop() {
		if err := decoder.Decode(line, p, r); err != nil {
			b.Fatal(err)
		}
	}
}
