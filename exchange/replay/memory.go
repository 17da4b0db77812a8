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

	mu       sync.Mutex
	accounts map[string]*ledger
}

type ledger struct {
	expires map[digest]time.Time
	swept   time.Time
}

func newMemory(limit int) *memory {
	return &memory{limit: limit, accounts: map[string]*ledger{}}
}

func (m *memory) add(_ context.Context, account string, key digest, ttl time.Duration) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.accounts[account] == nil {
		m.accounts[account] = &ledger{expires: map[digest]time.Time{}}
	}
	l, now := m.accounts[account], time.Now()
	if now.Before(l.expires[key]) {
		return false, nil
	}
	full := len(l.expires) >= m.limit
	if age := now.Sub(l.swept); age > time.Minute || full && age > time.Second {
		maps.DeleteFunc(l.expires, func(_ digest, end time.Time) bool { return !now.Before(end) })
		l.swept = now
	}
	if len(l.expires) >= m.limit {
		return false, fmt.Errorf("the record in memory is full; store.maxEntries is %d", m.limit)
	}
	l.expires[key] = now.Add(ttl)
	return true, nil
}

func (*memory) Close() error { return nil }
