package rig

import (
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/observe"
)

// Decision waits for a process's first decision line that has a text in it.
func Decision(t *testing.T, p *sandbox.Process, text string) (d observe.Decision) {
	t.Helper()
	Eventually(t, p.Name+" logged a decision with "+text, func() bool {
		for line := range strings.Lines(p.Stdout()) {
			if strings.Contains(line, text) && strings.HasSuffix(line, "\n") {
				Check(t, json.Unmarshal([]byte(line), &d))
				return true
			}
		}
		return false
	})
	return d
}

// Admin returns a process's admin listener.
func Admin(p *sandbox.Process) Endpoint { return Endpoint{http.DefaultClient, "http://" + p.Admin} }

// Metric returns the sum of a process's series that have every one of the texts in them.
func Metric(p *sandbox.Process, texts ...string) (sum float64) {
lines:
	for line := range strings.Lines(Admin(p).Call("GET /metrics", "").Body) {
		for _, text := range texts {
			if !strings.Contains(line, text) || line[0] == '#' {
				continue lines
			}
		}
		value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64) // Prometheus's own format
		sum += value
	}
	return sum
}

// Traffic is a steady, bounded stream of good requests, and of bad ones that
// must never be allowed.
type Traffic struct {
	t    *testing.T
	stop func()

	mu       sync.Mutex
	outcomes map[string]int // of the good requests
}

// Steady starts traffic, which ends with the test.
func Steady(t *testing.T, good, bad func() Reply) *Traffic {
	t.Helper()
	done := make(chan struct{})
	var senders sync.WaitGroup
	tr := &Traffic{t: t, outcomes: map[string]int{}, stop: sync.OnceFunc(func() { close(done); senders.Wait() })}
	t.Cleanup(tr.stop)
	for i := range 3 {
		senders.Go(func() {
			for {
				select {
				case <-done:
					return
				case <-time.After(15 * time.Millisecond):
				}
				if i > 0 {
					tr.count(good())
				} else if reply := bad(); reply.Status == http.StatusOK {
					t.Error("a request that must be refused was allowed")
				}
			}
		})
	}
	return tr
}

func (tr *Traffic) count(r Reply) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.outcomes[r.Outcome()]++
}

func (tr *Traffic) counts() map[string]int {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return maps.Clone(tr.outcomes)
}

// Await waits for several more good requests to have an outcome.
func (tr *Traffic) Await(outcome string) {
	tr.t.Helper()
	before := tr.counts()[outcome]
	Eventually(tr.t, "requests got "+outcome, func() bool { return tr.counts()[outcome] >= before+4 })
}

// Only ends the traffic, and asserts that the good requests had no other outcomes than these.
func (tr *Traffic) Only(outcomes ...string) {
	tr.t.Helper()
	tr.stop()
	others := tr.counts()
	for _, outcome := range outcomes {
		delete(others, outcome)
	}
	if len(others) > 0 {
		tr.t.Errorf("the outcomes were %v, want only %q", tr.counts(), outcomes)
	}
}
