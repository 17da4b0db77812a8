package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/txngate/txngate/cmd/internal/sandbox"
)

// A contender is some processes, and how to send them an order.
type contender struct {
	name      string
	processes []*sandbox.Process
	send      sender
	floor     bool           // it allows everything
	orders    func() []order // if not the race's own
}

// A sample is one contender's result in one round.
type sample struct{ cpu, rate, p50, p99 float64 } // µs, 1/s, ms, ms

func (c *contender) measure(orders []order, rate float64) sample {
	cpu, start := c.cpu(), time.Now()
	latencies := c.sendAll(orders, rate)
	n, elapsed := float64(len(orders)), time.Since(start)
	slices.Sort(latencies)
	quantile := func(q float64) float64 { return latencies[int(q*(n-1))].Seconds() * 1000 }
	return sample{float64((c.cpu() - cpu).Microseconds()) / n, n / elapsed.Seconds(), quantile(.5), quantile(.99)}
}

// cpu is the time that the scheduler has given to every thread.
func (c *contender) cpu() (total time.Duration) {
	for _, p := range c.processes {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.PID()))
		must(err)
		for _, thread := range threads {
			var ran time.Duration
			if stat, err := os.ReadFile(thread); err == nil {
				_, err = fmt.Sscan(string(stat), &ran)
				must(err)
			}
			total += ran
		}
	}
	return total
}

// memory returns a line of the kernel's account, in MiB.
func memory(p *sandbox.Process, line string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	must(err)
	_, rest, _ := strings.Cut(string(status), line+":")
	var kib float64
	_, err = fmt.Sscan(rest, &kib)
	must(err)
	return kib / 1024
}

// race measures the contenders in turns, prints their results with ratios to the
// first, and returns each one's median rate.
func race(title string, orders func() []order, rate float64, contenders ...*contender) map[string]float64 {
	samples := make([][]sample, len(contenders))
	for round := -1; round < *rounds; round++ { // the first only warms up
		shared := orders()
		for turn := range contenders {
			i := (turn + max(round, 0)) % len(contenders)
			own := shared
			if contenders[i].orders != nil {
				own = contenders[i].orders()
			}
			if s := contenders[i].measure(own, rate); round >= 0 {
				samples[i] = append(samples[i], s)
			}
		}
	}
	if *profiles != "" {
		contenders[0].profile(title, orders)
	}

	rates := map[string]float64{}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%s\tCPU µs\tratio\tper second\tp50 ms\tp99 ms\tratio\tpeak MiB\n", title)
	for i, c := range contenders {
		median := func(of func(sample) float64) float64 { return middle(each(samples[i], of)) }
		ratio := func(of func(sample) float64) string {
			ratios := each(samples[i], of)
			for round := range ratios {
				ratios[round] /= of(samples[0][round])
			}
			return fmt.Sprintf("%.2f (%.2f–%.2f)", middle(ratios), slices.Min(ratios), slices.Max(ratios))
		}
		cpu, p99 := func(s sample) float64 { return s.cpu }, func(s sample) float64 { return s.p99 }
		var peak float64
		for _, p := range c.processes {
			peak += memory(p, "VmHWM")
		}
		rates[c.name] = median(func(s sample) float64 { return s.rate })
		fmt.Fprintf(table, "  %s\t%.1f\t%s\t%.0f\t%.2f\t%.2f\t%s\t%.0f\n",
			c.name, median(cpu), ratio(cpu), rates[c.name], median(func(s sample) float64 { return s.p50 }), median(p99), ratio(p99), peak)
	}
	must(table.Flush())
	return rates
}

func each(samples []sample, of func(sample) float64) []float64 {
	values := make([]float64, len(samples))
	for i, s := range samples {
		values[i] = of(s)
	}
	return values
}

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// profile keeps each of the contender's processes busy while it profiles itself.
func (c *contender) profile(title string, orders func() []order) {
	for _, p := range c.processes {
		if p.Admin == "" {
			continue
		}
		done := make(chan struct{})
		go func() {
			defer close(done)
			req, err := http.NewRequestWithContext(context.Background(), http.MethodGet, "http://"+p.Admin+"/debug/pprof/profile?seconds=5", http.NoBody)
			must(err)
			resp, err := http.DefaultClient.Do(req)
			must(err)
			defer resp.Body.Close()
			data, err := io.ReadAll(resp.Body)
			must(err)
			name := strings.NewReplacer(" ", "-", ",", "").Replace(title) + "-" + filepath.Base(p.Name) + ".pprof"
			must(os.WriteFile(filepath.Join(*profiles, name), data, 0o600))
		}()
		for busy := true; busy; {
			select {
			case <-done:
				busy = false
			default:
				c.sendAll(orders(), 0)
			}
		}
	}
}
