package tts_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/tts"
)

func TestWorkloadRate(t *testing.T) {
	s := newShop(t, func(s *shop) { s.config.Workloads[0].MaxRate = 1 })
	for range 20 {
		if r := s.exchange("access_token", s.accessToken(nil)); r.status == http.StatusTooManyRequests {
			r.want(t, reason.RateLimited)
			return
		}
	}
	t.Error("twenty requests in a row were all served")
}

// withSlowIssuer has each introspection succeed once stall has returned.
func withSlowIssuer(stall func()) func(*shop) {
	return func(s *shop) {
		s.config.AccessTokenIssuers[0].Introspection = &tts.Introspection{ClientID: "api", SecretFile: fake.File(s.tb, "secret")}
		s.login.Mux.HandleFunc("POST /introspect", func(w http.ResponseWriter, _ *http.Request) {
			stall()
			fmt.Fprint(w, `{"active": true, "aud": "api", "sub": "user-1", "scope": "read"}`)
		})
	}
}

func TestRequestsInFlight(t *testing.T) {
	asked, answer := make(chan struct{}), make(chan struct{})
	s := newShop(t, withSlowIssuer(func() { close(asked); <-answer }), func(s *shop) { s.config.Limits.InFlight = 1 })
	var held sync.WaitGroup
	held.Go(func() { s.exchange("access_token", "opaque").want(t, "") })
	<-asked
	s.exchange("unsigned_json", `{"sub": "user-1"}`).want(t, reason.Overloaded)
	close(answer)
	held.Wait()
	s.exchange("unsigned_json", `{"sub": "user-1"}`).want(t, "")
}

func TestASlowIssuerIsNotWaitedFor(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second) // before an introspection's own time-out
	defer cancel()
	s := newShop(t, withSlowIssuer(func() { <-ctx.Done() }), func(s *shop) { s.config.Limits.Wait = 10 * time.Millisecond })
	s.exchange("access_token", "opaque").want(t, reason.IssuerUnavailable)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *shop) upload(body io.Reader) *httptest.ResponseRecorder {
	r, w := httptest.NewRequestWithContext(s.tb.Context(), http.MethodPost, "/token", body), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	s.ServeHTTP(w, r)
	return w
}

func TestASlowUploadShutsOutOnlyLargeForms(t *testing.T) {
	s := newShop(t, func(s *shop) { s.config.Limits.InFlight, s.config.Limits.InFlightBytes = 1, 256<<10 })
	large := form{"padding": strings.Repeat("x", 16<<10)}
	stalled, gone := make(chan struct{}), make(chan struct{})
	rest := readerFunc(func([]byte) (int, error) { // called once all that came before it is counted
		close(stalled)
		<-gone
		return 0, io.ErrUnexpectedEOF
	})
	var slow sync.WaitGroup
	slow.Go(func() { s.upload(io.MultiReader(strings.NewReader(strings.Repeat("x", 256<<10-1)), rest)) })
	<-stalled
	s.exchange("access_token", s.accessToken(nil)).want(t, "")
	s.exchange("access_token", s.accessToken(nil), large).want(t, reason.Overloaded)
	close(gone)
	slow.Wait()
	s.exchange("access_token", s.accessToken(nil), large).want(t, "")
}

func TestAPanicCostsOneRequest(t *testing.T) {
	s := newShop(t)
	panicking := readerFunc(func([]byte) (int, error) { panic("SECRET") })
	if w := s.upload(panicking); w.Code != http.StatusInternalServerError || strings.Contains(w.Body.String(), "SECRET") {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
	s.exchange("access_token", s.accessToken(nil)).want(t, "")
}

func TestEachOutcomeOfThePolicyEndsItsTurn(t *testing.T) {
	s := newShop(t, withPolicy(`allow := input.subject.claims.result`))
	for range 4*runtime.GOMAXPROCS(0) + 1 {
		s.exchange("access_token", s.accessToken(nil)).want(t, reason.PolicyUndefined)
		s.exchange("access_token", s.accessToken(claims{"result": 1})).want(t, reason.PolicyResultInvalid)
		s.exchange("access_token", s.accessToken(claims{"result": false})).want(t, reason.IssuanceDenied)
		s.exchange("access_token", s.accessToken(claims{"result": true})).want(t, "")
	}
}
