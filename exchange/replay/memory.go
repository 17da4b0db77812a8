package replay

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"time"
)

// memory is a record that refuses when it is full. A cache would evict instead,
// and so let a replay through.
type memory struct {
	limit int

	mu      sync.Mutex
	expires map[digest]time.Time
	swept   time.Time
}

func newMemory(limit int) *memory {
	return &memory{limit: limit, expires: map[digest]time.Time{}}
}

func (m *memory) add(_ context.Context, key digest, ttl time.Duration) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if now.Before(m.expires[key]) {
		return false, nil
	}
	full := len(m.expires) >= m.limit
	if age := now.Sub(m.swept); age > time.Minute || full && age > time.Second {
		maps.DeleteFunc(m.expires, func(_ digest, end time.Time) bool { return !now.Before(end) })
		m.swept = now
	}
	if len(m.expires) >= m.limit {
		return false, fmt.Errorf("the record in memory is full; store.maxEntries is %d", m.limit)
	}
	m.expires[key] = now.Add(ttl)
	return true, nil
}

func (*memory) Close() error { return nil }
