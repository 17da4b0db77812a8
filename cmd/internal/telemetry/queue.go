package telemetry

import (
	"bytes"
	"context"
	"io"
	"sync"
	"time"
)

const (
	queueBytes = 1 << 20
	// Lines gather for this long, so that a busy process makes few system calls.
	gatherTime = 5 * time.Millisecond
)

// A queue is a writer of lines that never blocks. While its reader is too slow,
// it drops whole lines and counts them.
type queue struct {
	dropped    func(lines float64)
	wake       chan struct{}
	stop, done chan struct{}

	mu      sync.Mutex
	pending []byte
}

func newQueue(out io.Writer, dropped func(float64)) *queue {
	q := &queue{dropped: dropped, wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{})}
	go q.drain(out)
	return q
}

func (q *queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending)+len(line) > queueBytes {
		q.dropped(1)
		return len(line), nil
	}
	q.pending = append(q.pending, line...)
	select {
	case q.wake <- struct{}{}:
	default:
	}
	return len(line), nil
}

func (q *queue) drain(out io.Writer) {
	defer close(q.done)
	var batch []byte
	for stopped := false; !stopped; {
		select {
		case <-q.wake:
			time.Sleep(gatherTime)
		case <-q.stop:
			stopped = true
		}
		q.mu.Lock()
		batch, q.pending = q.pending, batch[:0]
		q.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		if n, err := out.Write(batch); err != nil {
			q.dropped(float64(bytes.Count(batch[n:], []byte("\n"))))
		}
	}
}

func (q *queue) close(ctx context.Context) error {
	close(q.stop)
	select {
	case <-q.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
