package keys

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/internal/certs"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/internal/reread"
	"github.com/txngate/txngate/exchange/setting"
)

const maxKeys = 100

type jwks struct {
	Keys []jsontext.Value `json:"keys"`
}

// usable returns the public keys of the types that we know. An empty list is no
// error, since that is how an issuer withdraws its last key.
func (d jwks) usable() ([]jose.JSONWebKey, error) {
	if d.Keys == nil {
		return nil, errors.New(`the key set has no "keys" list`)
	}
	if len(d.Keys) > maxKeys {
		return nil, fmt.Errorf("the key set has %d keys; the limit is %d", len(d.Keys), maxKeys)
	}
	var keys []jose.JSONWebKey
	for _, raw := range d.Keys {
		if key, err := parsePublic(raw); err == nil && key.Valid() {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// parsePublic drops the certificate members first: we have no use for them, and
// providers fill them in ways that would make the library refuse a good key.
func parsePublic(raw jsontext.Value) (key jose.JSONWebKey, err error) {
	var members map[string]jsontext.Value
	if err := json.Unmarshal(raw, &members); err != nil {
		return key, err
	}
	for _, name := range []string{"x5c", "x5t", "x5t#S256", "x5u"} {
		delete(members, name)
	}
	if string(members["use"]) == `"jwt-svid"` { // a SPIFFE bundle's word for sig
		delete(members, "use")
	}
	if raw, err = json.Marshal(members); err == nil {
		err = key.UnmarshalJSON(raw)
	}
	return key.Public(), err
}

func (s Source) fetch(ctx context.Context, client *http.Client) ([]jose.JSONWebKey, error) {
	var document jwks
	if s.JWKSFile != "" {
		data, err := reread.Text(s.JWKSFile)
		if err != nil {
			return nil, err
		}
		if block, _ := pem.Decode(data); block != nil && block.Type == "PUBLIC KEY" {
			key, err := x509.ParsePKIXPublicKey(block.Bytes)
			return []jose.JSONWebKey{{Key: key}}, err
		}
		if json.Unmarshal(data, &document) != nil {
			return nil, fmt.Errorf("%s is neither a JSON Web Key Set nor a PEM public key", s.JWKSFile)
		}
		return document.usable()
	}
	location := s.JWKSURI
	if location == "" {
		m, err := oauth.Discover(ctx, client, s.Issuer)
		if err != nil {
			return nil, err
		}
		if err := s.CheckURL(m.JWKSURI); err != nil {
			return nil, fmt.Errorf("the issuer's jwks_uri %w", err)
		}
		location = m.JWKSURI
	}
	if err := oauth.GetJSON(ctx, client, location, &document); err != nil {
		return nil, err
	}
	return document.usable()
}

// client returns an HTTP client with the source's roots and bearer token.
func (s Source) client(log *slog.Logger) (*http.Client, error) {
	client, err := certs.Trusting(log, s.CAFile)
	if err != nil || s.TokenFile == "" {
		return client, err
	}
	token, err := reread.Secret(log, s.TokenFile)
	if err != nil {
		return nil, &setting.Problem{Key: "tokenFile", Err: err}
	}
	client.Transport = bearer{client.Transport, s, token}
	return client, nil
}

type bearer struct {
	next   http.RoundTripper
	source Source
	token  *reread.Value[string]
}

// RoundTrip shows the token to the configured host. It shows it to one that
// discovery names, as Kubernetes names its own address, only if the private CA
// vouches for that host.
func (b bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	configured, err := url.Parse(cmp.Or(b.source.JWKSURI, b.source.Issuer))
	if err == nil && configured.Host == req.URL.Host || b.source.CAFile != "" && req.URL.Scheme == "https" {
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", "Bearer "+b.token.Get())
	}
	return b.next.RoundTrip(req)
}
