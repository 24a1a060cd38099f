package dataplane

// ring is a first-in, first-out list that allocates only to grow.
type ring struct {
	slots       []packet // a power of two in length
	first, size int
}

func (r *ring) at(i int) *packet { return &r.slots[(r.first+i)&(len(r.slots)-1)] }

func (r *ring) push(p packet) {
	if r.size == len(r.slots) {
		grown := make([]packet, max(16, 2*r.size))
		n := copy(grown, r.slots[r.first:])
		copy(grown[n:], r.slots[:r.first])
		r.slots, r.first = grown, 0
	}
	*r.at(r.size) = p
	r.size++
}

func (r *ring) pop() packet {
	p := *r.at(0)
	r.first, r.size = (r.first+1)&(len(r.slots)-1), r.size-1
	return p
}

func (r *ring) each(visit func(packet)) {
	for i := range r.size {
		visit(*r.at(i))
	}
}
