// Package reread keeps a value that comes from files which change under a
// running process, such as tokens, certificates and keys.
package reread

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// Interval is how long a value is used before its files are read again.
const Interval = time.Second

// A Value is read again when it is used and is older than [Interval].
// If a read fails, the last good value stays.
type Value[T any] struct {
	read    func() (T, error)
	log     *slog.Logger
	current atomic.Pointer[reading[T]]

	mu      sync.Mutex // held while reading
	failing bool
}

type reading[T any] struct {
	value T
	at    time.Time
}

// New reads the value for the first time, which must succeed.
func New[T any](log *slog.Logger, read func() (T, error)) (*Value[T], error) {
	value, err := read()
	if err != nil {
		return nil, err
	}
	v := &Value[T]{read: read, log: log}
	v.current.Store(&reading[T]{value, time.Now()})
	return v, nil
}

// Get returns the value as it was at most [Interval] ago.
func (v *Value[T]) Get() T {
	if r := v.current.Load(); time.Since(r.at) < Interval {
		return r.value
	}
	return v.Within(Interval)
}

// Within returns the value as it was at most age ago.
func (v *Value[T]) Within(age time.Duration) T {
	v.mu.Lock()
	defer v.mu.Unlock()
	last := v.current.Load()
	if time.Since(last.at) < age {
		return last.value
	}
	value, err := v.read()
	if err != nil {
		if !v.failing {
			v.log.Warn("a file cannot be read; its last good contents stay in use", "error", err)
		}
		value = last.value
	}
	v.failing = err != nil
	v.current.Store(&reading[T]{value, time.Now()})
	return value
}
