package tts

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

const maxTxnLength = 256

// An arrival is a transaction that comes from a partner.
type arrival struct {
	partner    *partner
	theirs     workflow
	tctx, rctx txntoken.Object          // theirs, with what was sealed
	chain      *txntoken.AgenticContext // in our terms
}

// grantSubject takes a Txn-JAG as the subject token: mode B.
func (d *domain) grantSubject(ctx context.Context, c *call) (*subject, error) {
	unverified, err := jwt.Parse(c.subjectToken)
	if err != nil {
		return nil, err
	}
	p, t, err := d.verifyGrant(ctx, c, unverified, modeGrant)
	if err != nil {
		return nil, err
	}
	return d.arrive(c, p, t)
}

func (d *domain) verifyGrant(ctx context.Context, c *call, unverified jwt.Unverified, mode string) (*partner, *token, error) {
	if err := unverified.CheckType(jwt.TypeGrant, jwt.TypePlain); err != nil {
		return nil, nil, err
	}
	p := d.partners.byIssuer[unverified.Issuer()]
	if p == nil || p.Accept == nil {
		return nil, nil, reason.PartnerUnknown.Because("%.200q is not the issuer of a partner with an accept section", unverified.Issuer())
	}
	c.log.Partner = p.TrustDomain
	if err := p.checkMode(mode); err != nil {
		return nil, nil, err
	}
	t, err := verify(ctx, unverified, p.keys, jwt.TypeGrant, jwt.TypePlain)
	if err != nil {
		return nil, nil, err
	}
	err = t.CheckTime(c.now, 0)
	switch {
	case t.use() != useUnsaid || t.isIDToken():
		err = reason.TokenType.Because("its claims say that it is another kind of token")
	case len(t.Audience) != 1 || !slices.Contains(d.names, t.Audience[0]):
		err = reason.GrantAudience.Because("aud is %.100q, not just %q", t.Audience, d.Issuer)
	case errors.Is(err, reason.TokenExpired):
		err = reason.GrantExpired.Because("%w", err)
	case t.Expiry.Time().Sub(c.now) > longestAssertion:
		err = reason.TokenClaims.Because("a grant must expire within an hour")
	}
	return p, t, cmp.Or(err, t.checkBearer())
}

func (p *partner) checkMode(mode string) error {
	if !p.Accept.takes(mode) {
		return reason.PartnerNotAllowed.Because("%s is not among the partner's accept.modes", mode)
	}
	return nil
}

// spend uses a grant up. Without a jti it is known by its signed part, since
// anyone can turn an ECDSA signature into a second valid one. That part is
// hashed decoded, as it is verified, because base64 has several spellings too.
func (d *domain) spend(ctx context.Context, p *partner, t *token) error {
	id := "jti " + t.ID
	if t.ID == "" {
		sum := sha256.Sum256(t.payload)
		id = "sha256 " + string(sum[:])
	}
	return d.store.Spend(ctx, reason.GrantReplayed, t.Expiry.Time(), d.Issuer+" grants of "+p.Issuer, id)
}

// addressedToPartners reports whether a token claims to be one that [domain.partnerToken] made.
func (d *domain) addressedToPartners(unverified jwt.Unverified) bool {
	var claims jwt.Registered
	return jwt.Decode(unverified.Payload(), &claims) == nil && claims.Issuer == d.Issuer && slices.Contains(claims.Audience, d.endpoint(partnersPath))
}

// partnerAccessToken takes the access token for which a grant was redeemed: mode A.
func (d *domain) partnerAccessToken(ctx context.Context, c *call, unverified jwt.Unverified) (*subject, error) {
	t, err := verify(ctx, unverified, d.ring, jwt.TypeAccessToken)
	if err == nil {
		err = t.CheckTime(c.now, 0)
	}
	if err != nil {
		return nil, err
	}
	p := d.partners.byDomain[t.client()]
	if p == nil || p.Accept == nil {
		return nil, reason.PartnerUnknown.Because("%q is not a partner with an accept section", t.client())
	}
	if err := p.checkMode(modeAccessToken); err != nil {
		return nil, err
	}
	return d.arrive(c, p, t)
}

// arrive reads a partner's claims into this domain's terms.
func (d *domain) arrive(c *call, p *partner, t *token) (*subject, error) {
	c.log.Partner = p.TrustDomain
	a := &arrival{partner: p}
	if err := jwt.Decode(t.payload, &a.theirs); err != nil {
		return nil, err
	}
	if err := exactjson.Check(t.payload); err != nil {
		return nil, reason.TokenClaims.Because("%w", err)
	}
	if t.Subject == "" || a.theirs.Txn == "" || len(a.theirs.Txn) > maxTxnLength {
		return nil, reason.TokenClaims.Because("a partner's token needs a sub, and a txn of at most %d bytes", maxTxnLength)
	}
	a.theirs.Started = min(cmp.Or(a.theirs.Started, t.IssuedAt, jwt.DateOf(c.now)), jwt.DateOf(c.now))
	secret, err := d.unseal(p, &a.theirs)
	if err != nil {
		return nil, err
	}
	a.tctx, a.rctx = merged(a.theirs.TCtx, secret.TCtx), merged(a.theirs.RCtx, secret.RCtx)
	if a.chain, err = p.ourChain(&a.theirs, d.rules()); err != nil {
		return nil, err
	}
	s := &subject{token: t, name: p.name(t.Subject), arrival: a}
	if a.theirs.Scope != nil {
		s.scope = p.ourScope(a.theirs.Scope)
	}
	return s, nil
}

// name keeps a partner's subjects, workloads and agents from posing as ours.
func (p *partner) name(theirs string) string { return partnerPrefix + p.TrustDomain + ":" + theirs }

func (p *partner) ourScope(theirs txntoken.Scope) txntoken.Scope {
	ours := txntoken.Scope{}
	for _, value := range theirs {
		if mapped, ok := p.Accept.Scopes[value]; ok {
			ours = append(ours, mapped)
		}
	}
	return ours
}

func (p *partner) ourChain(theirs *workflow, rules txntoken.Rules) (*txntoken.AgenticContext, error) {
	chain := theirs.Agentic
	switch {
	case chain == nil && theirs.Actor == nil:
		return nil, nil
	case chain == nil: // someone acts for the subject, so it is an unknown agent
		name, _ := exactjson.Text(theirs.Actor["sub"])
		return rules.Join(nil, &txntoken.Agent{AgentRef: txntoken.AgentRef{ID: p.name(cmp.Or(name, "unknown"))}})
	case chain.HopCount > rules.MaxHops:
		return nil, reason.HopLimit.Because("maxHops is %d", rules.MaxHops)
	}
	return &txntoken.AgenticContext{
		CurrentActor: txntoken.AgentRef{ID: p.name(chain.CurrentActor.ID)}, Originator: txntoken.AgentRef{ID: p.name(chain.Originator.ID)},
		HopCount: chain.HopCount, MinAssurance: rules.Levels.Min(chain.MinAssurance, p.Accept.MaxAssurance), Shape: rules.Shape,
	}, nil
}

// carryInto continues the transaction in claims, which hold what the edge read
// from the request.
func (a *arrival) carryInto(claims *txntoken.Claims, log *observe.Decision) error {
	p := a.partner
	log.Partner, log.Txn = p.TrustDomain, a.theirs.Txn
	log.Withheld = append(without("tctx", a.tctx, p.Accept.TCtx), without("rctx", a.rctx, p.Accept.RCtx)...)
	for name, read := range claims.TransactionContext {
		if theirs, ok := a.tctx[name]; ok && !agree(read, theirs) {
			return reason.ContextMismatch.Because("the request's %.60q differs from the partner's tctx", name)
		}
	}
	claims.Txn, claims.Started, claims.Origin, claims.Agentic = a.theirs.Txn, a.theirs.Started.Time(), p.TrustDomain, a.chain
	claims.TransactionContext = merged(claims.TransactionContext, only(a.tctx, p.Accept.TCtx))
	claims.RequesterContext = merged(claims.RequesterContext, only(a.rctx, p.Accept.RCtx))
	for _, id := range a.theirs.CallChain {
		claims.CallChain = append(claims.CallChain, p.name(id))
	}
	return nil
}

// agree allows for a value that the edge read as text, from a path or a query.
func agree(read, theirs jsontext.Value) bool {
	text, _ := exactjson.Text(read)
	theirText, scalar := exactjson.Text(theirs)
	return exactjson.Equal(read, theirs) || read.Kind() == jsontext.KindString && scalar && text == theirText
}
