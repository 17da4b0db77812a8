package exchange

import (
	"sync"
	"time"
)

const (
	failuresToTrip = 5
	probeInterval  = 250 * time.Millisecond
)

// A breaker gives a server that keeps failing a trickle of calls, not a storm.
type breaker struct {
	mu        sync.Mutex
	failures  int // in a row
	lastProbe time.Time
}

// attempts returns how often the next call may try.
func (b *breaker) attempts() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.failures < failuresToTrip:
		return maxAttempts
	case time.Since(b.lastProbe) < probeInterval:
		return 0
	}
	b.lastProbe = time.Now()
	return 1
}

func (b *breaker) record(failed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if failed {
		b.failures++
	} else {
		b.failures = 0
	}
}
