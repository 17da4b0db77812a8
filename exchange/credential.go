package exchange

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/txngate/txngate/exchange/internal/certs"
	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/internal/reread"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/setting"
)

// A Credential is how the workload proves who it is. Its files may rotate.
// A certificate may accompany any of the other ways.
type Credential struct {
	ClientID string `yaml:"clientID"`
	// TokenFile holds the platform's JWT, which is sent as client_assertion.
	TokenFile string `yaml:"tokenFile,path"`
	// PrivateKeyFile signs a new assertion for each request (private_key_jwt).
	PrivateKeyFile string `yaml:"privateKeyFile,path"`
	KeyID          string `yaml:"keyID"`
	// SecretFile holds a client secret, for other vendors' servers.
	SecretFile string `yaml:"secretFile,path"`
	// CertFile and KeyFile, or the Workload API at SPIFFESocket, give a client certificate.
	CertFile     string `yaml:"certFile,path"`
	KeyFile      string `yaml:"keyFile,path"`
	SPIFFESocket string `yaml:"spiffeSocket"`
}

func (c Credential) validate() error {
	p := setting.NewProblems()
	if c.TokenFile != "" && c.PrivateKeyFile+c.SecretFile != "" || c.PrivateKeyFile != "" && c.SecretFile != "" {
		p.Addf("has more than one of tokenFile, privateKeyFile and secretFile; keep one")
	}
	if c.PrivateKeyFile+c.SecretFile != "" {
		p.At("clientID").Require(c.ClientID != "", "the workload's id at the server")
	}
	if (c.CertFile == "") != (c.KeyFile == "") {
		p.Addf("needs both certFile and keyFile, or neither")
	}
	if c.SPIFFESocket != "" && c.CertFile != "" {
		p.At("spiffeSocket").Addf("replaces certFile and keyFile; remove them")
	}
	return p.Err()
}

func (c Credential) hasCertificate() bool { return c.CertFile+c.SPIFFESocket != "" }

func (c Credential) certificates(ctx context.Context, caFile string, log *slog.Logger) (certs.Source, error) {
	files, err := certs.Files(log, c.CertFile, c.KeyFile, caFile)
	if err != nil || c.SPIFFESocket == "" {
		return files, err
	}
	svids, err := certs.WorkloadAPI(ctx, c.SPIFFESocket)
	if err != nil || caFile == "" {
		return svids, err
	}
	return certs.WithRoots(svids, files), nil
}

// A prover adds the workload's proof to a request.
type prover func(form url.Values, header http.Header) error

func (c Credential) prover(audience string, log *slog.Logger) (prover, error) {
	switch {
	case c.TokenFile != "":
		token, err := reread.Secret(log, c.TokenFile)
		return func(form url.Values, _ http.Header) error {
			c.assert(form, token.Get())
			return nil
		}, err
	case c.PrivateKeyFile != "":
		key, err := reread.New(log, func() (jose.JSONWebKey, error) { return keys.ReadPrivate(c.PrivateKeyFile) })
		return func(form url.Values, _ http.Header) error {
			assertion, err := c.sign(key.Get(), audience)
			c.assert(form, assertion)
			return err
		}, err
	case c.SecretFile != "":
		secret, err := reread.Secret(log, c.SecretFile)
		return func(_ url.Values, header http.Header) error {
			oauth.SetBasicAuth(header, c.ClientID, secret.Get())
			return nil
		}, err
	default:
		return func(form url.Values, _ http.Header) error {
			setIfAny(form, "client_id", c.ClientID)
			return nil
		}, nil
	}
}

func (c Credential) assert(form url.Values, assertion string) {
	setIfAny(form, "client_id", c.ClientID)
	form.Set("client_assertion_type", oauth.AssertionJWT)
	form.Set("client_assertion", assertion)
}

func (c Credential) sign(key jose.JSONWebKey, audience string) (string, error) {
	now := time.Now()
	key.KeyID = cmp.Or(c.KeyID, key.KeyID)
	return jwt.Sign(key, jwt.TypeAssertion, jwt.Registered{
		Issuer: c.ClientID, Subject: c.ClientID, Audience: jwt.Strings{audience}, ID: rand.Text(),
		IssuedAt: jwt.DateOf(now), Expiry: jwt.DateOf(now.Add(30 * time.Second)),
	})
}

func setIfAny(form url.Values, name, value string) {
	if value != "" {
		form.Set(name, value)
	}
}
