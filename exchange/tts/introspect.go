package tts

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/txngate/txngate/exchange/internal/certs"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/internal/reread"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
)

const (
	introspectionTimeout = 5 * time.Second
	maxIntrospections    = 256 // at once, for one issuer
)

type introspection struct {
	Introspection
	issuer string
	link   setting.Link
}

// An introspector asks one issuer about its tokens (RFC 7662).
type introspector struct {
	introspection
	client     *http.Client
	secret     *reread.Value[string]
	discovered atomic.Pointer[string]
	calls      singleflight.Group
	inFlight   atomic.Int32
}

func (s introspection) open(log *slog.Logger) (*introspector, error) {
	i := &introspector{introspection: s}
	roots, err := certs.Files(log, "", "", s.link.CAFile)
	if err != nil {
		return nil, err
	}
	if i.client, err = certs.HTTPClient(roots, ""); err != nil {
		return nil, err
	}
	i.secret, err = reread.Secret(log, s.SecretFile)
	return i, err
}

func (i *introspector) Close() error {
	i.client.CloseIdleConnections()
	return nil
}

// introspect returns an active token's claims, and until when they may be cached.
func (i *introspector) introspect(ctx context.Context, raw string) (*token, time.Time, error) {
	asked := time.Now()
	var result singleflight.Result
	select {
	case result = <-i.calls.DoChan(raw, func() (any, error) { return i.ask(context.WithoutCancel(ctx), raw) }):
	case <-ctx.Done():
		result.Err = ctx.Err()
	}
	t, _ := result.Val.(*token)
	switch {
	case result.Err != nil:
		return nil, asked, reason.IssuerUnavailable.Because("introspection at %s: %w", i.issuer, result.Err)
	case string(t.claims["active"]) != "true":
		return nil, asked, reason.TokenInactive.Because("%s says so; if it should be active, the client %s may be missing from its aud", i.issuer, i.ClientID)
	case t.Issuer != "" && t.Issuer != i.issuer:
		return nil, asked, reason.TokenIssuer.Because("iss is %.200q but the issuer is configured as %q", t.Issuer, i.issuer)
	}
	until := asked.Add(i.cacheFor())
	if t.Expiry == 0 {
		return t, until, nil
	}
	if t.Expiry.Time().Before(until) {
		until = t.Expiry.Time()
	}
	return t, until, t.CheckTime(time.Now(), 0)
}

func (i *introspector) ask(ctx context.Context, raw string) (*token, error) {
	defer i.inFlight.Add(-1)
	if i.inFlight.Add(1) > maxIntrospections {
		return nil, fmt.Errorf("%d calls are waiting already", maxIntrospections)
	}
	ctx, cancel := context.WithTimeout(ctx, introspectionTimeout)
	defer cancel()
	endpoint, err := i.endpoint(ctx)
	if err != nil {
		return nil, err
	}
	form := url.Values{"token": {raw}, "token_type_hint": {"access_token"}}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header = http.Header{"Content-Type": {oauth.FormType}, "Accept": {"application/json"}, "Idempotency-Key": nil}
	oauth.SetBasicAuth(req.Header, i.ClientID, i.secret.Get())
	status, body, err := oauth.Do(i.client, req)
	if err != nil {
		return nil, err
	}
	t, err := decodeToken(body)
	if status != http.StatusOK || err != nil || string(t.claims["active"]) != "true" && string(t.claims["active"]) != "false" {
		return nil, fmt.Errorf("it answered %d with no verdict", status)
	}
	return t, nil
}

func (i *introspector) endpoint(ctx context.Context) (string, error) {
	if i.Endpoint != "" {
		return i.Endpoint, nil
	}
	if endpoint := i.discovered.Load(); endpoint != nil {
		return *endpoint, nil
	}
	m, err := keys.Discover(ctx, i.client, i.issuer)
	if err != nil {
		return "", err
	}
	if err := i.link.CheckURL(m.IntrospectionEndpoint); err != nil {
		return "", fmt.Errorf("its introspection_endpoint %w; set introspection.endpoint", err)
	}
	i.discovered.Store(&m.IntrospectionEndpoint)
	return m.IntrospectionEndpoint, nil
}
