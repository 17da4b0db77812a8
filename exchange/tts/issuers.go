package tts

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/exchange/txntoken"
)

// An issuer is an identity provider.
type issuer struct {
	*AccessTokenIssuer
	keys         jwt.Keys
	introspector *introspector // nil if its access tokens are verified here
}

type issuers struct {
	byName map[string]*issuer
	opaque *issuer // the one to ask about a token that is not a JWT, if any
	seen   cache[*subject]
}

func openIssuers(c *Config, o *opener, own jwt.Keys) *issuers {
	all := &issuers{byName: map[string]*issuer{}, seen: newCache[*subject]()}
	var introspected []*issuer
	for n := range c.AccessTokenIssuers {
		at, i := o.problems.At("accessTokenIssuers").Index(n), &issuer{AccessTokenIssuer: &c.AccessTokenIssuers[n]}
		all.byName[i.Issuer] = i
		switch {
		case i.Issuer == c.Issuer:
			i.keys = own
		case i.Introspection == nil || i.IDTokens != nil || i.JWTs != nil:
			i.keys = o.keys(at, i.Source)
		}
		if i.Introspection != nil {
			var err error
			settings := introspection{*i.Introspection, i.Issuer, i.Link}
			i.introspector, err = setting.Open(o.opened, o.last, settings, func() (*introspector, error) { return settings.open(o.sinks.Logger()) })
			at.At("introspection").Add(err)
			introspected = append(introspected, i)
		}
	}
	for _, i := range introspected {
		if i.Introspection.Opaque || len(introspected) == 1 {
			all.opaque = i
		}
	}
	return all
}

// issuerFor returns the configured issuer that a token names.
func (d *domain) issuerFor(unverified jwt.Unverified) (*issuer, error) {
	name := unverified.Issuer()
	if i := d.issuers.byName[name]; i != nil {
		return i, nil
	}
	if d.partners.byIssuer[name] != nil && unverified.Type() == jwt.TypePlain {
		return nil, reason.GrantMisplaced.Because("its issuer is a partner")
	}
	for known := range d.issuers.byName {
		if strings.EqualFold(strings.TrimSuffix(known, "/"), strings.TrimSuffix(name, "/")) {
			return nil, reason.TokenIssuer.Because("iss is %q but the issuer is configured as %q", name, known)
		}
	}
	return nil, reason.TokenIssuer.Because("%.200q is not in accessTokenIssuers", name)
}

func (d *domain) accessToken(ctx context.Context, c *call) (*subject, error) {
	if s, ok := d.issuers.seen.get(ctx, c.subjectToken, c.now); ok {
		return s, nil
	}
	i := d.issuers.opaque
	unverified, err := jwt.Parse(c.subjectToken)
	if err == nil {
		if err = unverified.CheckType(jwt.TypeAccessToken, jwt.TypePlain); err != nil {
			return nil, err
		}
		if d.addressedToPartners(unverified) {
			return d.partnerAccessToken(ctx, c, unverified)
		}
		i, err = d.issuerFor(unverified)
	} else if i != nil && errors.Is(err, reason.TokenMalformed) {
		err = nil
	}
	if err != nil {
		return nil, err
	}

	t, until, err := i.vouch(ctx, c, unverified)
	if err != nil {
		return nil, err
	}
	if err := i.checkAccessToken(t, i.introspector == nil && unverified.Type() == jwt.TypeAccessToken); err != nil {
		return nil, err
	}
	s, err := d.subjectOf(c, i, t)
	if err == nil {
		d.issuers.seen.put(c.subjectToken, s, t, until)
	}
	return s, err
}

// vouch returns an access token's claims, and until when they may be relied on.
func (i *issuer) vouch(ctx context.Context, c *call, unverified jwt.Unverified) (*token, time.Time, error) {
	if i.introspector != nil {
		return i.introspector.introspect(ctx, c.subjectToken)
	}
	t, err := verify(ctx, unverified, i.keys, jwt.TypeAccessToken, jwt.TypePlain)
	if err != nil {
		return nil, time.Time{}, err
	}
	return t, t.Expiry.Time(), t.CheckTime(c.now, 0)
}

func (i *issuer) checkAccessToken(t *token, typed bool) error {
	use := t.use()
	switch {
	case use == useOther || use == useID || !typed && t.isIDToken():
		return reason.TokenType.Because("it is an ID token or a refresh token, not an access token")
	case len(i.Clients) > 0 && !slices.Contains(i.Clients, t.client()):
		return reason.TokenAudience.Because("its client %.100q is not among the issuer's clients", t.client())
	case len(i.Audiences) > 0 || len(i.Clients) == 0:
		return t.checkAudience(i.Audiences)
	case !typed && use != useAccess && i.introspector == nil:
		return reason.TokenType.Because("with no audience to check, it must say that it is an access token")
	}
	return nil
}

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
	s, err := d.subjectOf(c, i, t)
	switch {
	case err != nil:
		return nil, err
	case s.arrival != nil:
		return nil, reason.TokenType.Because("a partner's client must present an access token")
	case s.scope == nil || kind == kindIDToken:
		s.scope = accepted.Scopes
	default:
		s.scope = s.scope.Within(accepted.Scopes)
	}
	return s, nil
}

// subjectOf reads a token of an identity provider.
func (d *domain) subjectOf(c *call, i *issuer, t *token) (*subject, error) {
	if err := t.checkBearer(); err != nil {
		return nil, err
	}
	if d.workloads.platforms[i.Issuer] != nil && overlap(t.Audience, d.names) {
		return nil, reason.TokenType.Because("it is addressed to this service, as a workload's credential is")
	}
	if domain, ok := i.PartnerClients[t.client()]; ok {
		return d.arrive(c, d.partners.byDomain[domain], t)
	}
	claim := cmp.Or(i.SubjectClaim, "sub")
	s := &subject{token: t, name: i.SubjectPrefix + t.text(claim), scope: t.scope("scope", "scp")}
	switch {
	case t.text(claim) == "":
		return nil, reason.TokenClaims.Because("it has no %s; have the issuer add it, or name another claim in subjectClaim", claim)
	case reserved(s.name):
		return nil, reason.SubjectNotAllowed.Because("its subject has a reserved prefix")
	case t.has("act") && jwt.Decode(t.claims["act"], &s.actor) != nil:
		return nil, reason.TokenClaims.Because("act is not an object")
	}
	if len(i.ScopeClaims) > 0 {
		s.scope = t.scope(i.ScopeClaims...)
	}
	if s.agent = d.agents.client(i.Issuer, t, s.actor); i.Issuer == d.Issuer { // a workload's own access token
		s.agent = d.agents.byWorkload[t.client()]
	}
	return s, nil
}

// scope returns the values of the named claims, or nil if it has none of them.
func (t *token) scope(names ...string) txntoken.Scope {
	var scope txntoken.Scope
	for _, name := range names {
		for _, values := range t.list(name) {
			scope = append(append(txntoken.Scope{}, scope...), strings.Fields(values)...)
		}
	}
	return scope
}

func (t *token) client() string { return t.text("client_id", "azp", "appid", "cid") }

type use int

const (
	useUnsaid use = iota
	useAccess
	useID
	useOther
)

// use returns what a token says that it is for, in the claims in which
// Keycloak, Cognito and introspection endpoints say so.
func (t *token) use() use {
	said := useUnsaid
	for _, name := range []string{"typ", "token_use", "token_type"} {
		switch strings.ToLower(t.text(name)) {
		case "bearer", "access", "access_token":
			said = max(said, useAccess)
		case "id", "id_token":
			said = max(said, useID)
		case "refresh", "refresh_token", "offline", "logout", "serialized-id":
			said = useOther
		}
	}
	return said
}

func (t *token) isIDToken() bool {
	return t.use() == useID || t.use() == useUnsaid && (t.has("nonce") || t.has("at_hash") || t.has("c_hash"))
}
