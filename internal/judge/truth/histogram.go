package truth

import (
	"math"
	"math/bits"
	"slices"
	"time"
)

// subBits gives each doubling 128 buckets, each under 1% wide.
const subBits = 7

// Histogram counts delays in at most 60 kB. The zero value is empty.
type Histogram struct {
	buckets []uint64
	count   uint64
	sum     float64
	max     time.Duration
}

func bucketOf(d time.Duration) int {
	shift := max(0, bits.Len64(uint64(d))-subBits-1)
	return shift<<subBits + int(d>>shift)
}

// upperEdge is the longest delay in a bucket.
func upperEdge(bucket int) time.Duration {
	shift := max(0, bucket>>subBits-1)
	return time.Duration(uint64(bucket-shift<<subBits+1)<<shift - 1)
}

// Add counts one delay. A negative one counts as zero.
func (h *Histogram) Add(d time.Duration) {
	d = max(d, 0)
	b := bucketOf(d)
	if b >= len(h.buckets) {
		h.buckets = append(h.buckets, make([]uint64, b+1-len(h.buckets))...)
	}
	h.buckets[b]++
	h.count++
	h.sum += float64(d)
	h.max = max(h.max, d)
}

// Clone returns an independent copy.
func (h *Histogram) Clone() *Histogram {
	c := *h
	c.buckets = slices.Clone(h.buckets)
	return &c
}

// Count is the number of delays added.
func (h *Histogram) Count() uint64 { return h.count }

// Max is the longest delay, exactly.
func (h *Histogram) Max() time.Duration { return h.max }

// Mean is the average delay, or zero if there is none.
func (h *Histogram) Mean() time.Duration { return time.Duration(h.sum / float64(max(h.count, 1))) }

// Quantile is the delay that a share q of all delays does not exceed, or zero
// if there is none. It overstates by less than 1% and never understates.
func (h *Histogram) Quantile(q float64) time.Duration {
	rank := uint64(max(1, math.Ceil(q*float64(h.count))))
	var seen uint64
	for b, n := range h.buckets {
		if seen += n; seen >= rank {
			return min(upperEdge(b), h.max)
		}
	}
	return h.max
}
