// Package telemetry sets up where a process's logs, decision lines, metrics and
// traces go.
package telemetry

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/redis/go-redis/v9/logging"

	"github.com/txngate/txngate/exchange/observe"
)

const flushTimeout = 3 * time.Second

// Options describe the process.
type Options struct {
	Service, Version string
	Logs, Decisions  io.Writer
	Level            slog.Level
	Tracing          Tracing
}

// Telemetry is a process's sinks.
type Telemetry struct {
	observe.Sinks
	// Handler serves the metrics.
	Handler http.Handler
	flushes []func(context.Context) error
}

// Start opens the sinks. The caller closes them.
func Start(ctx context.Context, o Options) (*Telemetry, error) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), prometheus.NewGaugeFunc(
		prometheus.GaugeOpts{Name: "txngate_build_info", Help: "The running version.", ConstLabels: prometheus.Labels{"version": o.Version}},
		func() float64 { return 1 }))
	t := &Telemetry{Sinks: observe.Sinks{Metrics: registry}, Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{})}
	logging.Disable() // Redis's failures reach the decision log as causes

	dropped := t.Counter("log_dropped_total", "Lines that were dropped because their reader was too slow.", "log")
	logs, decisions := newQueue(o.Logs, dropped.WithLabelValues("process").Add), newQueue(o.Decisions, dropped.WithLabelValues("decision").Add)
	t.Log, t.Decisions = slog.New(slog.NewJSONHandler(logs, &slog.HandlerOptions{Level: o.Level})), decisions
	t.flushes = append(t.flushes, logs.close, decisions.close)

	if o.Tracing.Endpoint != "" {
		provider, err := o.Tracing.start(ctx, o.Service, o.Version, t.Log)
		if err != nil {
			t.Close(ctx)
			return nil, err
		}
		t.Traces, t.flushes = provider, append(t.flushes, provider.Shutdown)
	}
	return t, nil
}

// Close writes out what is pending, unless that takes too long.
func (t *Telemetry) Close(ctx context.Context) {
	for _, flush := range slices.Backward(t.flushes) {
		bounded, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
		if err := flush(bounded); err != nil {
			t.Log.Warn("some telemetry was lost at shutdown", "error", err)
		}
		cancel()
	}
}
