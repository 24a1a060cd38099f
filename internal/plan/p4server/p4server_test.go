package p4server

import (
	"math/rand/v2"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/tofino"
)

func TestGridsAreWhatATofinoHolds(t *testing.T) {
	profile, random := Of(config.ServerStratum), rand.New(rand.NewPCG(1, 2))
	for range 10_000 {
		x := random.Int64N(1 << random.IntN(40))
		for grid, held := range map[Grid]func(int64) int64{profile.Rate: tofino.MeterRate, profile.Burst: tofino.MeterBurst} {
			if up := grid.Up(x); grid.Down(x) != held(x) || up < x || held(up) != up || up > 0 && held(up-1) >= x {
				t.Fatalf("%+v: %d lies between %d and %d, and is held as %d", grid, x, grid.Down(x), up, held(x))
			}
		}
		if exact := Of(config.ServerBMv2).Rate; exact.Down(x) != x || exact.Up(x) != x {
			t.Fatalf("BMv2 rounds %d", x)
		}
	}
}

func TestPack(t *testing.T) {
	for server, want := range map[config.Server]string{
		config.ServerBMv2:      "bin",
		config.ServerBFSwitchd: "\x01\x00\x00\x00n" + "\x03\x00\x00\x00bin" + "\x02\x00\x00\x00cx",
		// p4_name, bfruntime_info, and a profile of name, context, binary and pipe_scope.
		config.ServerStratum: "\x0a\x01n" + "\x12\x04bfrt" + "\x1a\x15" + "\x0a\x04pipe" + "\x12\x02cx" + "\x1a\x03bin" + "\x22\x04\x00\x01\x02\x03",
	} {
		if got := pack(server, []byte("n"), []byte("bin"), []byte("cx"), []byte("bfrt")); string(got) != want {
			t.Errorf("%s: got %q, want %q", server, got, want)
		}
	}
}
