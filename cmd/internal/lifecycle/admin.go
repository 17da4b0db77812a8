package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/txngate/txngate/cmd/internal/config"
	"github.com/txngate/txngate/cmd/internal/telemetry"
	"github.com/txngate/txngate/exchange/setting"
)

func listenAdmin(ctx context.Context, process config.Process, t *telemetry.Telemetry, ready func() error) (io.Closer, error) {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", t.Handler)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	if process.Profiling {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	}
	listener, err := process.Admin.Listen(ctx)
	if err != nil {
		return nil, &setting.Problem{Key: "admin", Err: err}
	}
	server := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			t.Log.Error("the admin listener failed", "error", err)
		}
	}()
	return server, nil
}
