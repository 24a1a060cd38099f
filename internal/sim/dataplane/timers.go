package dataplane

import "time"

// timer is an event that its owner sets again and again, so that packets
// allocate nothing.
type timer struct {
	fire  func()
	at    time.Duration
	order uint64 // breaks ties: the timer that was set first fires first
	slot  int    // position in the heap from 1, or 0 while stopped
}

func (t *timer) before(u *timer) bool { return t.at < u.at || t.at == u.at && t.order < u.order }

// timers is a binary heap. It is the innermost loop, where the interface
// calls of container/heap would cost more than the work.
type timers struct {
	heap []*timer
	sets uint64
}

func (h *timers) set(t *timer, at time.Duration) {
	h.sets++
	t.at, t.order = at, h.sets
	if t.slot == 0 {
		h.heap = append(h.heap, t)
		t.slot = len(h.heap)
	}
	h.settle(t, t.slot-1)
}

func (h *timers) stop(t *timer) {
	if t.slot == 0 {
		return
	}
	last := h.heap[len(h.heap)-1]
	h.heap = h.heap[:len(h.heap)-1]
	if last != t {
		h.settle(last, t.slot-1)
	}
	t.slot = 0
}

// settle moves t from position i to where it belongs.
func (h *timers) settle(t *timer, i int) {
	for i > 0 && t.before(h.heap[(i-1)/2]) {
		h.place(h.heap[(i-1)/2], i)
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(h.heap); child = 2*i + 1 {
		if child+1 < len(h.heap) && h.heap[child+1].before(h.heap[child]) {
			child++
		}
		if !h.heap[child].before(t) {
			break
		}
		h.place(h.heap[child], i)
		i = child
	}
	h.place(t, i)
}

func (h *timers) place(t *timer, i int) { h.heap[i], t.slot = t, i+1 }
