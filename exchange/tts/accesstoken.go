package tts

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
)

func (d *domain) accessToken(ctx context.Context, c *call) (*subject, error) {
	if s, ok := d.issuers.seen.get(ctx, c.subjectToken, c.now); ok {
		return s, nil
	}
	unverified, err := jwt.Parse(c.subjectToken)
	if i := d.issuers.opaque; i != nil && errors.Is(err, reason.TokenMalformed) && jwt.Opaque(c.subjectToken) {
		t, until, err := i.introspector.introspect(ctx, c.subjectToken)
		if err != nil {
			return nil, err
		}
		return d.vouchedFor(c, i, t, until, false)
	}
	if err == nil {
		err = unverified.CheckType(jwt.TypeAccessToken, jwt.TypePlain)
	}
	if err != nil {
		return nil, err
	}
	if d.addressedToPartners(unverified) {
		return d.partnerAccessToken(ctx, c, unverified)
	}
	i, err := d.issuerFor(unverified)
	if err != nil {
		return nil, err
	}
	t, until, err := i.vouch(ctx, c, unverified)
	if err != nil {
		return nil, err
	}
	return d.vouchedFor(c, i, t, until, unverified.Type() == jwt.TypeAccessToken)
}

// vouchedFor reads an access token by its issuer's word. It is typed if its header says what it is.
func (d *domain) vouchedFor(c *call, i *issuer, t *token, until time.Time, typed bool) (*subject, error) {
	if err := cmp.Or(t.checkKind(typed), i.checkAccessToken(t, typed || t.use() == useAccess)); err != nil {
		return nil, err
	}
	s, err := d.subjectOf(c, i, t, t.client())
	if err == nil {
		d.issuers.seen.put(c.subjectToken, s, t, until)
	}
	return s, err
}

// vouch returns an access token's claims, and until when they may be relied on.
func (i *issuer) vouch(ctx context.Context, c *call, unverified jwt.Unverified) (*token, time.Time, error) {
	if i.introspector != nil {
		return i.introspectJWT(ctx, c, unverified)
	}
	t, err := verify(ctx, unverified, i.keys, jwt.TypeAccessToken, jwt.TypePlain)
	if err != nil {
		return nil, time.Time{}, err
	}
	return t, t.Expiry.Time(), t.CheckTime(c.now, 0)
}

// introspectJWT adds to the issuer's answer what the token itself says. An answer
// may leave anything out, and an agent without its client or act would pass as a
// person. An active token is authentic (RFC 7662 §4); still, whom it names and
// what it grants come from the answer alone.
func (i *issuer) introspectJWT(ctx context.Context, c *call, unverified jwt.Unverified) (t *token, until time.Time, err error) {
	own, err := decodeToken(unverified.Payload())
	if err == nil {
		err = cmp.Or(own.checkKind(unverified.Type() == jwt.TypeAccessToken), own.checkBearer(), own.CheckStatedTime(c.now))
	}
	if err == nil {
		t, until, err = i.introspector.introspect(ctx, c.subjectToken)
	}
	if err != nil {
		return nil, until, err
	}
	answered := slices.Concat([]string{"sub", i.SubjectClaim, "aud"}, usualScopeClaims, i.ScopeClaims)
	if t.client() != "" {
		answered = append(answered, clientClaims...)
	}
	for _, name := range answered {
		delete(own.claims, name)
	}
	t, err = t.completedBy(own.claims)
	return t, own.cut(until), err
}

// checkAccessToken asks more of a token that is not declared to be an access token.
func (i *issuer) checkAccessToken(t *token, declared bool) error {
	switch {
	case !declared && len(i.ScopeClaims) > 0 && t.client() == "" && len(t.scope(usualScopeClaims...)) == 0: // as Entra's, which have roles
		return reason.TokenType.Because("with neither a client nor a scope, it looks like an ID token")
	case len(i.Clients) > 0 && !slices.Contains(i.Clients, t.client()):
		return reason.TokenAudience.Because("its client %.100q is not among the issuer's clients", t.client())
	case len(i.Audiences) > 0 || len(i.Clients) == 0:
		return t.checkAudience(i.Audiences)
	case !declared:
		return reason.TokenType.Because("with no audience to check, it must say that it is an access token")
	}
	return nil
}

// subjectOf reads a token of an identity provider.
func (d *domain) subjectOf(c *call, i *issuer, t *token, client string) (*subject, error) {
	if err := t.checkBearer(); err != nil {
		return nil, err
	}
	if d.workloads.platforms[i.Issuer] != nil && overlap(t.Audience, d.names) {
		return nil, reason.TokenType.Because("it is addressed to this service, as a workload's credential is")
	}
	scope := t.scope(usualScopeClaims...)
	if len(i.ScopeClaims) > 0 {
		scope = t.scope(i.ScopeClaims...)
	}
	if domain, ok := i.PartnerClients[client]; ok {
		theirs, err := t.withScope(scope)
		if err != nil {
			return nil, err
		}
		return d.arrive(c, d.partners.byDomain[domain], theirs)
	}
	claim := cmp.Or(i.SubjectClaim, "sub")
	s := &subject{token: t, name: i.SubjectPrefix + t.text(claim), scope: scope}
	switch {
	case t.text(claim) == "":
		return nil, reason.TokenClaims.Because("it has no %s; have the issuer add it, or name another claim in subjectClaim", claim)
	case reserved(s.name):
		return nil, reason.SubjectNotAllowed.Because("its subject has a reserved prefix")
	case t.has("act") && jwt.Decode(t.claims["act"], &s.actor) != nil:
		return nil, reason.TokenClaims.Because("act is not an object")
	}
	if s.agent = d.agents.client(oauthClient{i.Issuer, client}, t, s.actor); i.Issuer == d.Issuer { // a workload's own access token
		s.agent = cmp.Or(d.agents.byWorkload[client], s.agent)
	}
	return s, nil
}
