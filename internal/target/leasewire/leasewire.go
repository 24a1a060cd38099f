// Package leasewire carries leases beside P4Runtime writes, in gRPC metadata. A server
// that doesn't know the keys ignores them, and so does a client.
package leasewire

import (
	"context"
	"encoding/binary"
	"strconv"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/queue"
)

const (
	// A lease is varints: its run, its end, 1 if it renews, and for each hold-safe
	// setting the port, class, weight and ceiling. Times are nanoseconds.
	leaseKey = "p4cert-lease-bin"
	// The reply to every write has the server's clock in its trailer, in decimal.
	clockKey = "p4cert-clock"

	headerFields, queueFields = 3, 4
)

// ErrStale is a server's refusal of a batch for its lease.
var ErrStale = status.Error(codes.Aborted, writes.ErrStale.Error())

// Attach has a call carry l, which may be nil.
func Attach(ctx context.Context, l *writes.Lease) context.Context {
	if l == nil {
		return ctx
	}
	fields := []int64{int64(l.Run), int64(l.Until), 0}
	if l.Renews {
		fields[2] = 1
	}
	for _, c := range l.HoldSafe {
		fields = append(fields, int64(c.Queue.Port), int64(c.Queue.Class), c.Setting.Weight, c.Setting.Ceiling)
	}
	var data []byte
	for _, field := range fields {
		data = binary.AppendUvarint(data, uint64(field))
	}
	return metadata.AppendToOutgoingContext(ctx, leaseKey, string(data))
}

// Of returns the lease of the call being served, or nil if it has none.
func Of(ctx context.Context) (*writes.Lease, error) {
	values := metadata.ValueFromIncomingContext(ctx, leaseKey)
	if len(values) == 0 {
		return nil, nil
	}
	malformed := status.Error(codes.InvalidArgument, leaseKey+" is malformed")
	var fields []int64
	for data := []byte(values[0]); len(data) > 0; {
		field, n := binary.Uvarint(data)
		if n <= 0 || int64(field) < 0 || len(fields) == headerFields+queueFields*queue.MaxClasses*(queue.MaxPort+1) {
			return nil, malformed
		}
		fields, data = append(fields, int64(field)), data[n:]
	}
	if len(fields)%queueFields != headerFields || fields[0] == 0 {
		return nil, malformed
	}
	l := &writes.Lease{Run: time.Duration(fields[0]), Until: time.Duration(fields[1]), Renews: fields[2] == 1}
	for f := fields[headerFields:]; len(f) > 0; f = f[queueFields:] {
		l.HoldSafe = append(l.HoldSafe, writes.Change{Queue: queue.ID{Port: int(f[0]), Class: int(f[1])}, Setting: queue.Setting{Weight: f[2], Ceiling: f[3]}})
	}
	return l, nil
}

// TellClock puts the server's clock in the reply to the call being served.
func TellClock(ctx context.Context, now time.Duration) {
	_ = grpc.SetTrailer(ctx, metadata.Pairs(clockKey, strconv.FormatInt(int64(now), 10))) // it fails only outside a call
}

// Clock reads a server's clock from a reply's trailer, if it keeps leases.
func Clock(trailer metadata.MD) (time.Duration, bool) {
	values := trailer.Get(clockKey)
	if len(values) == 0 {
		return 0, false
	}
	now, err := strconv.ParseInt(values[0], 10, 64)
	return time.Duration(now), err == nil
}
