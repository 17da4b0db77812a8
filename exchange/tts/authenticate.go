package tts

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
)

// longestAssertion bounds how long an assertion or a grant must be remembered.
const longestAssertion = time.Hour + jwt.ClockSkew

// A caller is an authenticated workload.
type caller struct {
	*workload
	token *token // nil for a certificate
}

// authenticate sets the call's caller. Every failure is the same to the client,
// so that it learns nothing of which workloads exist.
func (d *domain) authenticate(ctx context.Context, c *call) error {
	who, err := d.identify(ctx, c)
	if code, ok := errors.AsType[reason.Code](err); ok && code.Status() == http.StatusServiceUnavailable {
		return err
	}
	if err != nil {
		return reason.ClientInvalid.Because("%w", err)
	}
	if c.clientID != "" && c.clientID != who.ID && (who.token == nil || c.clientID != who.token.Subject) {
		return reason.ClientInvalid.Because("the credential is that of %s, which is not the client_id", who.ID)
	}
	return c.admit(who)
}

func (c *call) admit(who caller) error {
	c.caller, c.log.Caller = who, who.ID
	if !who.limiter.Allow() {
		return reason.RateLimited.Because("the workload's maxRate is %d", who.maxRate())
	}
	return nil
}

func (d *domain) identify(ctx context.Context, c *call) (caller, error) {
	if c.clientAssertion == "" {
		return d.byCertificate(c)
	}
	if who, ok := d.workloads.seen.get(ctx, c.clientAssertion, c.now); ok {
		return who, nil
	}
	assertion, err := jwt.Parse(c.clientAssertion)
	if err != nil {
		return caller{}, err
	}
	if w := d.workloads.byID[assertion.Issuer()]; w != nil && w.assertionKeys != nil {
		return d.byOwnKey(ctx, c, w, assertion)
	}
	who, err := d.byPlatform(ctx, c, assertion)
	if err == nil {
		d.workloads.seen.put(c.clientAssertion, who, who.token, who.token.Expiry.Time())
	}
	return who, err
}

// byPlatform takes a platform's JWT. It may come again and again, since a
// workload has only the one until the platform rotates it.
func (d *domain) byPlatform(ctx context.Context, c *call, assertion jwt.Unverified) (caller, error) {
	platform := d.workloads.platforms[assertion.Issuer()]
	if platform == nil {
		return caller{}, reason.TokenIssuer.Because("%.200q is not in workloadIssuers", assertion.Issuer())
	}
	t, err := d.verifyAssertion(ctx, c, assertion, platform, jwt.TypePlain, "jose", jwt.TypeAssertion)
	if err != nil {
		return caller{}, err
	}
	if t.isIDToken() && t.has("nonce") {
		return caller{}, reason.TokenType.Because("it is a user's ID token")
	}
	matches := d.workloads.matching(t)
	if len(matches) != 1 {
		return caller{}, reason.SubjectNotAllowed.Because("%d workloads match the subject %.200q and its claims", len(matches), t.Subject)
	}
	return caller{matches[0], t}, nil
}

// byOwnKey takes a private_key_jwt assertion, once.
func (d *domain) byOwnKey(ctx context.Context, c *call, w *workload, assertion jwt.Unverified) (caller, error) {
	t, err := d.verifyAssertion(ctx, c, assertion, w.assertionKeys, jwt.TypeAssertion, jwt.TypePlain)
	switch {
	case err != nil:
		return caller{}, err
	case t.Subject != w.ID || t.ID == "" || t.Expiry.Time().Sub(c.now) > longestAssertion:
		return caller{}, reason.TokenClaims.Because("an assertion needs the workload's id as sub, a jti, and an exp within an hour")
	}
	return caller{w, t}, d.store.Spend(ctx, reason.TokenReplayed, t.Expiry.Time(), d.Issuer+" assertions of "+w.ID, t.ID)
}

func (d *domain) verifyAssertion(ctx context.Context, c *call, assertion jwt.Unverified, keys jwt.Keys, types ...string) (*token, error) {
	t, err := verify(ctx, assertion, keys, types...)
	if err != nil {
		return nil, err
	}
	return t, errors.Join(t.checkAudience(d.names), t.CheckTime(c.now, jwt.ClockSkew), t.checkBearer())
}

func (d *domain) byCertificate(c *call) (caller, error) {
	if c.certificate == nil {
		return caller{}, errors.New("there is no client_assertion and no client certificate")
	}
	if c.now.After(c.certificate.NotAfter) { // a connection can outlive it
		return caller{}, errors.New("the client certificate has expired")
	}
	named := d.workloads.named(c.certificate)
	if c.clientID != "" {
		named = slices.DeleteFunc(named, func(w *workload) bool { return w.ID != c.clientID })
	}
	if len(named) != 1 {
		return caller{}, reason.SubjectNotAllowed.Because("%d workloads match the certificate for %v %v", len(named), c.certificate.URIs, c.certificate.DNSNames)
	}
	return caller{workload: named[0]}, nil
}
