package tts

import (
	"context"
	"errors"
	"slices"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// otherToken takes an ID token or a plain JWT.
func (d *domain) otherToken(ctx context.Context, c *call, kind string) (*subject, error) {
	unverified, err := jwt.Parse(c.subjectToken)
	if err == nil {
		err = unverified.CheckType(jwt.TypePlain)
	}
	if err != nil {
		return nil, err
	}
	i, err := d.issuerFor(unverified)
	if err != nil {
		return nil, err
	}
	accepted := i.JWTs
	if kind == kindIDToken {
		accepted = i.IDTokens
	}
	if accepted == nil {
		return nil, reason.TokenType.Because("%s is not configured for the kind %s", i.Issuer, kind)
	}
	t, err := verify(ctx, unverified, i.keys, jwt.TypePlain)
	if err != nil {
		return nil, err
	}
	if use := t.use(); use == useAccess || use == useOther || kind == kindJWT && t.isIDToken() || overlap(t.Audience, i.Audiences) {
		return nil, reason.TokenType.Because("it is not of the kind %s", kind)
	}
	if err := errors.Join(t.checkAudience(accepted.Audiences), t.CheckTime(c.now, 0)); err != nil {
		return nil, err
	}
	client := t.client()
	if client == "" && kind == kindIDToken { // an ID token is addressed to its client
		if client = t.Audience[0]; len(t.Audience) > 1 {
			return nil, reason.TokenClaims.Because("with several audiences, it needs an azp to name its client")
		}
	}
	s, err := d.subjectOf(c, i, t, client)
	switch {
	case err != nil:
		return nil, err
	case s.arrival != nil:
		return nil, reason.TokenType.Because("a partner's client must present an access token")
	case kind == kindIDToken || !t.mentions(slices.Concat(usualScopeClaims, i.ScopeClaims)):
		s.scope = accepted.Scopes
	default:
		s.scope = append(txntoken.Scope{}, s.scope.Within(accepted.Scopes)...) // empty, but not unknown
	}
	return s, nil
}
