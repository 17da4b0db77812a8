package keys

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/exchange/internal/oauth"
)

// Metadata is the part of an issuer's discovery document that txngate uses.
// Its URLs are as the issuer gave them: check them before use.
type Metadata struct {
	Issuer                string `json:"issuer"`
	JWKSURI               string `json:"jwks_uri"`
	TokenEndpoint         string `json:"token_endpoint"`
	IntrospectionEndpoint string `json:"introspection_endpoint"`
}

// Discover fetches an issuer's metadata, by RFC 8414 or OpenID Connect Discovery.
// The document must name the very same issuer.
func Discover(ctx context.Context, client *http.Client, issuer string) (Metadata, error) {
	u, err := url.Parse(issuer)
	if err != nil {
		return Metadata{}, err
	}
	origin, path := u.Scheme+"://"+u.Host, strings.TrimSuffix(u.EscapedPath(), "/")
	var failures []error
	for _, location := range []string{
		origin + path + "/.well-known/openid-configuration",
		origin + "/.well-known/oauth-authorization-server" + path,
	} {
		var m Metadata
		err := getJSON(ctx, client, location, &m)
		if err == nil && m.Issuer != issuer {
			err = fmt.Errorf("the issuer is configured as %q but calls itself %.200q; use its spelling", issuer, m.Issuer)
		}
		if err == nil {
			return m, nil
		}
		failures = append(failures, err)
		if _, unreachable := errors.AsType[*url.Error](err); unreachable {
			break
		}
	}
	return Metadata{}, fmt.Errorf("discovery: %w", errors.Join(failures...))
}

func getJSON[D any](ctx context.Context, client *http.Client, location string, document *D) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, location, http.NoBody)
	if err != nil {
		return err
	}
	req.Header.Set("Accept", "application/json, application/jwk-set+json")
	status, body, err := oauth.Do(client, req)
	switch {
	case err != nil:
		return err
	case status != http.StatusOK:
		return fmt.Errorf("%s answered %d", location, status)
	case json.Unmarshal(body, document) != nil:
		return fmt.Errorf("%s did not answer with the JSON expected", location)
	}
	return nil
}
