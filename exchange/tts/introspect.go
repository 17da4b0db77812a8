package tts

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/txngate/txngate/exchange/internal/certs"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/internal/reread"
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
	client   *http.Client
	secret   *reread.Value[string]
	endpoint oauth.Endpoint
	calls    singleflight.Group
	inFlight atomic.Int32
}

func (s introspection) open(log *slog.Logger) (*introspector, error) {
	client, err := certs.Trusting(log, s.link.CAFile)
	if err != nil {
		return nil, err
	}
	secret, err := reread.Secret(log, s.SecretFile)
	if err != nil {
		return nil, err
	}
	return &introspector{
		introspection: s, client: client, secret: secret,
		endpoint: oauth.Endpoint{Configured: s.Endpoint, Issuer: s.issuer, Pick: s.pick},
	}, nil
}

func (s introspection) pick(m oauth.Metadata) (string, error) {
	if err := s.link.CheckURL(m.IntrospectionEndpoint); err != nil {
		return "", fmt.Errorf("its introspection_endpoint %w; set introspection.endpoint", err)
	}
	return m.IntrospectionEndpoint, nil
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
	return t, t.cut(asked.Add(i.cacheFor())), t.CheckStatedTime(time.Now())
}

func (i *introspector) ask(ctx context.Context, raw string) (*token, error) {
	defer i.inFlight.Add(-1)
	if i.inFlight.Add(1) > maxIntrospections {
		return nil, fmt.Errorf("%d calls are waiting already", maxIntrospections)
	}
	ctx, cancel := context.WithTimeout(ctx, introspectionTimeout)
	defer cancel()
	endpoint, err := i.endpoint.URL(ctx, i.client)
	if err != nil {
		return nil, err
	}
	form := url.Values{"token": {raw}, "token_type_hint": {"access_token"}}
	header := http.Header{}
	oauth.SetBasicAuth(header, i.ClientID, i.secret.Get())
	status, body, err := oauth.PostForm(ctx, i.client, endpoint, form, header)
	if err != nil {
		return nil, err
	}
	t, err := decodeToken(body)
	if status != http.StatusOK || err != nil || string(t.claims["active"]) != "true" && string(t.claims["active"]) != "false" {
		return nil, fmt.Errorf("it answered %d with no verdict", status)
	}
	return t, nil
}
