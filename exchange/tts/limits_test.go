package tts_test

import (
	"errors"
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

// withSilentIssuer has each introspection report on asked, and never answer.
func withSilentIssuer(asked chan<- struct{}, giveUp <-chan struct{}) func(*shop) {
	return func(s *shop) {
		s.config.AccessTokenIssuers[0].Introspection = &tts.Introspection{ClientID: "api", SecretFile: fake.File(s.tb, "secret")}
		s.login.Mux.HandleFunc("POST /introspect", func(http.ResponseWriter, *http.Request) {
			asked <- struct{}{}
			<-giveUp
		})
	}
}

func TestRequestsInFlight(t *testing.T) {
	asked, giveUp := make(chan struct{}, 1), make(chan struct{})
	s := newShop(t, withSilentIssuer(asked, giveUp), func(s *shop) { s.config.Limits.InFlight = 1 })
	var held sync.WaitGroup
	held.Go(func() { s.exchange("access_token", "opaque").want(t, reason.IssuerUnavailable) })
	<-asked
	s.exchange("unsigned_json", `{"sub": "user-1"}`).want(t, reason.Overloaded)
	close(giveUp)
	held.Wait()
	s.exchange("unsigned_json", `{"sub": "user-1"}`).want(t, "")
}

func TestASilentIssuerIsNotWaitedFor(t *testing.T) {
	s := newShop(t, withSilentIssuer(make(chan struct{}, 1), t.Context().Done()), func(s *shop) { s.config.Limits.Wait = 100 * time.Millisecond })
	s.exchange("access_token", "opaque").want(t, reason.IssuerUnavailable)
}

func (s *shop) upload(body io.Reader) *httptest.ResponseRecorder {
	r, w := httptest.NewRequestWithContext(s.tb.Context(), http.MethodPost, "/token", body), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	s.ServeHTTP(w, r)
	return w
}

func TestASlowUploadTakesNoPlace(t *testing.T) {
	s := newShop(t, func(s *shop) { s.config.Limits.InFlight = 1 })
	body, sender := io.Pipe()
	var slow sync.WaitGroup
	slow.Go(func() { s.upload(body) })
	_, err := sender.Write([]byte("grant_type=")) // returns once the service has read it
	fake.Check(t, err)
	s.exchange("access_token", s.accessToken(nil)).want(t, "")
	sender.CloseWithError(errors.New("gone"))
	slow.Wait()
}

type panicking struct{}

func (panicking) Read([]byte) (int, error) { panic("SECRET") }

func TestAPanicCostsOneRequest(t *testing.T) {
	s := newShop(t)
	if w := s.upload(panicking{}); w.Code != http.StatusInternalServerError || strings.Contains(w.Body.String(), "SECRET") {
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
