package tts

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// accessClaims are those of an RFC 9068 access token.
type accessClaims struct {
	jwt.Registered
	ClientID string `json:"client_id"`
	workflow
}

// redeem answers an RFC 7523 grant, in which the assertion is the credential:
// a workload's platform JWT, or a partner's Txn-JAG.
func (d *domain) redeem(ctx context.Context, c *call) (answer, error) {
	if c.assertion == "" {
		return answer{}, reason.RequestInvalid.Because("assertion is missing")
	}
	if c.clientAssertion != "" { // none is needed, but one that is sent must be valid (RFC 7523 §3.1)
		if err := d.authenticate(ctx, c); err != nil {
			return answer{}, err
		}
	}
	assertion, err := jwt.Parse(c.assertion)
	if err != nil {
		return answer{}, err
	}
	if d.workloads.platforms[assertion.Issuer()] != nil {
		c.log.Route = askWorkloadToken
		return d.workloadToken(ctx, c, assertion)
	}
	c.log.Route = askPartnerToken
	return d.partnerToken(ctx, c, assertion)
}

// workloadToken is the headless JWT draft's own flow (§4, §11.1).
func (d *domain) workloadToken(ctx context.Context, c *call, assertion jwt.Unverified) (answer, error) {
	who, err := d.byPlatform(ctx, c, assertion)
	if err == nil {
		err = c.admit(who)
	}
	if err != nil {
		return answer{}, err
	}
	allowed := who.AccessTokens
	if allowed == nil {
		return answer{}, reason.SubjectTypeNotAllowed.Because("%s has no accessTokens section", who.ID)
	}
	audience := cmp.Or(c.resource, c.audience)
	if audience == "" && len(allowed.Audiences) == 1 {
		audience = allowed.Audiences[0]
	}
	if !slices.Contains(allowed.Audiences, audience) {
		return answer{}, reason.TargetInvalid.Because("%.100q is not among the accessTokens.audiences of %s", audience, who.ID)
	}
	if extra := txntoken.Scope(allowed.Scopes).Lacks(c.scope); len(extra) > 0 {
		return answer{}, reason.ScopeNotAllowed.Because("%.100q is not among the accessTokens.scopes of %s", extra, who.ID)
	}
	claims := accessClaims{Registered: jwt.Registered{Subject: who.ID, Audience: jwt.Strings{audience}}, ClientID: who.ID}
	if claims.Scope = c.scope; len(c.scope) == 0 && len(allowed.Scopes) > 0 {
		claims.Scope = allowed.Scopes
	}
	c.log.Subject, c.log.Scope = claims.Subject, claims.Scope
	return d.signAccessToken(c, &claims, allowed.lifetime())
}

// partnerToken is mode A of the cross-domain draft. The access token carries the
// partner's claims as they came, since the partner gets to read it; they are
// mapped when the edge exchanges it.
func (d *domain) partnerToken(ctx context.Context, c *call, assertion jwt.Unverified) (answer, error) {
	p, t, err := d.verifyGrant(ctx, c, assertion, modeAccessToken)
	if err != nil {
		return answer{}, err
	}
	s, err := d.arrive(c, p, t)
	if err != nil {
		return answer{}, err
	}
	claims := accessClaims{
		Registered: jwt.Registered{Subject: t.Subject, Audience: jwt.Strings{d.endpoint(partnersPath)}},
		ClientID:   p.TrustDomain, workflow: s.arrival.theirs,
	}
	if len(c.scope) > 0 {
		claims.Scope = claims.Scope.Within(c.scope)
	}
	c.log.Txn, c.log.Subject, c.log.Scope = claims.Txn, s.name, claims.Scope
	if len(p.ourScope(claims.Scope)) == 0 {
		return answer{}, reason.ScopeInsufficient.Because("none of the grant's scopes is in accept.scopes")
	}
	issued, err := d.signAccessToken(c, &claims, crossingLifetime)
	if err == nil {
		err = d.spend(ctx, p, t)
	}
	if err != nil {
		return answer{}, err
	}
	return issued, nil
}

func (d *domain) signAccessToken(c *call, claims *accessClaims, lifetime time.Duration) (answer, error) {
	claims.Issuer, claims.ID = d.Issuer, rand.Text()
	claims.IssuedAt, claims.Expiry = jwt.DateOf(c.now), jwt.DateOf(c.now.Add(lifetime))
	raw, err := signAs(d, jwt.TypeAccessToken, claims)
	return answer{
		AccessToken: raw, IssuedTokenType: oauth.TokenTypePrefix + kindAccessToken, TokenType: "Bearer",
		ExpiresIn: int(lifetime.Seconds()), Scope: claims.Scope,
	}, err
}

func signAs[C any](d *domain, typ string, claims C) (string, error) {
	key, err := d.ring.Signer()
	if err != nil {
		return "", err
	}
	return jwt.Sign(key, typ, claims)
}
