package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"math/big"
	"net/netip"
	"time"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
)

const (
	flowTable   = "FlowIngress.flows"
	barredTable = "FlowIngress.barred"
	digest      = "flow_t"
	tableSize   = 4096
)

// flow has the keys of flowTable, which P4Runtime sends with or without their leading zeros.
type flow [4]uint32

var keyNames = [...]string{"hdr.ipv4.src", "hdr.ipv4.dst", "hdr.ipv4.proto", "meta.dst_port"}

func number(b []byte) uint32 { return uint32(new(big.Int).SetBytes(b).Uint64()) }

func exact(n uint32) client.MatchInterface {
	return &client.ExactMatch{Value: binary.BigEndian.AppendUint32(nil, n)}
}

func address(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, n)))
}

func (f flow) String() string {
	return fmt.Sprintf("%v > %v protocol %d port %d", address(f[0]), address(f[1]), f[2], f[3])
}

type controller struct {
	sw *client.Client
	// flows and barred say when each entry is to go.
	flows  map[flow]time.Time
	barred map[uint32]time.Time
}

// begin clears what an earlier controller left, and asks for digests.
func (c *controller) begin(ctx context.Context) error {
	if _, err := c.sw.GetFwdPipe(ctx, client.GetFwdPipeP4InfoAndCookie); err != nil {
		return err
	}
	clear(c.flows)
	clear(c.barred)
	for _, table := range []string{flowTable, barredTable} {
		left, err := c.sw.ReadTableEntryWildcard(ctx, table)
		for _, entry := range left {
			err = errors.Join(err, c.sw.DeleteTableEntry(ctx, entry))
		}
		if err != nil {
			return err
		}
	}
	_ = c.sw.DisableDigest(ctx, digest) // which fails unless they were enabled
	// Until a digest is acknowledged, or for 100 ms, the switch doesn't repeat it.
	return c.sw.EnableDigest(ctx, digest, &p4v1.DigestEntry_Config{MaxListSize: 1, AckTimeoutNs: int64(100 * time.Millisecond)})
}

func (c *controller) hear(ctx context.Context, message *p4v1.StreamMessageResponse) (err error) {
	for _, data := range message.GetDigest().GetData() {
		var f flow
		for i, member := range data.GetStruct().GetMembers() {
			f[i] = number(member.GetBitstring())
		}
		err = errors.Join(err, c.open(ctx, f))
	}
	for _, entry := range message.GetIdleTimeoutNotification().GetTableEntry() {
		var f flow
		for _, key := range entry.GetMatch() {
			f[key.GetFieldId()-1] = number(key.GetExact().GetValue())
		}
		err = errors.Join(err, c.close(ctx, f, "idle"))
	}
	if list := message.GetDigest(); list != nil && err == nil {
		err = c.sw.AckDigestList(ctx, list)
	}
	return err
}

func (c *controller) flowEntry(f flow, action *p4v1.TableAction, options *client.TableEntryOptions) *p4v1.TableEntry {
	keys := map[string]client.MatchInterface{}
	for i, name := range keyNames {
		keys[name] = exact(f[i])
	}
	return c.sw.NewTableEntry(flowTable, keys, action, options)
}

func (c *controller) barEntry(host uint32) *p4v1.TableEntry {
	return c.sw.NewTableEntry(barredTable, map[string]client.MatchInterface{keyNames[0]: exact(host)}, c.sw.NewTableActionDirect("FlowIngress.drop", nil), nil)
}

func (c *controller) open(ctx context.Context, f flow) error {
	host, others := f[0], 0
	for other := range c.flows {
		if other[0] == host {
			others++
		}
	}
	switch {
	case !c.flows[f].IsZero() || !c.barred[host].IsZero() || len(c.flows) == tableSize:
		return nil
	case others >= mostFlows:
		log.Printf("barred %v, which has more than %d flows", address(host), mostFlows)
		c.barred[host] = time.Now().Add(barFor)
		return c.sw.InsertTableEntry(ctx, c.barEntry(host))
	}
	c.flows[f] = time.Now().Add(activeTimeout)
	return c.sw.InsertTableEntry(ctx, c.flowEntry(f, c.sw.NewTableActionDirect("FlowIngress.count", nil), &client.TableEntryOptions{IdleTimeout: idleTimeout}))
}

// close prints a flow's account. If the flow goes on, its next packet opens another.
func (c *controller) close(ctx context.Context, f flow, why string) error {
	if c.flows[f].IsZero() {
		return nil
	}
	delete(c.flows, f)
	entry := c.flowEntry(f, nil, nil)
	read, err := c.sw.ReadEntitySingle(ctx, &p4v1.Entity{Entity: &p4v1.Entity_DirectCounterEntry{DirectCounterEntry: &p4v1.DirectCounterEntry{TableEntry: entry}}})
	if err != nil {
		return err
	}
	count := read.GetDirectCounterEntry().GetData()
	log.Printf("%v: %d packets, %d bytes, %s", f, count.GetPacketCount(), count.GetByteCount(), why)
	return c.sw.DeleteTableEntry(ctx, entry)
}

func (c *controller) sweep(ctx context.Context) (err error) {
	for f, end := range c.flows {
		if time.Now().After(end) {
			err = errors.Join(err, c.close(ctx, f, "active"))
		}
	}
	for host, end := range c.barred {
		if time.Now().After(end) {
			delete(c.barred, host)
			err = errors.Join(err, c.sw.DeleteTableEntry(ctx, c.barEntry(host)))
		}
	}
	return err
}
