package tts

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

type grantClaims struct {
	jwt.Registered
	workflow
}

// grant exchanges a Txn-Token for a Txn-JAG, by the rules of a replacement.
func (d *domain) grant(ctx context.Context, c *call) (answer, error) {
	p, err := d.destination(c)
	if err != nil {
		return answer{}, err
	}
	old, err := d.continued(ctx, c)
	if err != nil {
		return answer{}, err
	}
	scope, err := p.scopeToSend(c, old.Claims().Scope)
	if err != nil {
		return answer{}, err
	}
	claims, err := d.successor(ctx, c, old, scope)
	if err != nil {
		return answer{}, err
	}
	c.log.About(&claims)

	lifetime := min(crossingLifetime, claims.Expiry.Sub(claims.IssuedAt))
	grant := grantClaims{Registered: jwt.Registered{
		Issuer: d.Issuer, Subject: claims.Subject, Audience: jwt.Strings{cmp.Or(p.Send.Audience, p.Issuer)}, ID: rand.Text(),
		IssuedAt: jwt.DateOf(claims.IssuedAt), Expiry: jwt.DateOf(claims.IssuedAt.Add(lifetime)),
	}}
	grant.workflow, c.log.Withheld = p.Send.minimise(&claims)
	if chain := grant.Agentic; chain != nil && p.Send.CallChain != "full" {
		d.conceal(&chain.Originator, c)
		d.conceal(&chain.CurrentActor, c)
	}
	secret := sealed{d.Issuer, claims.Txn, only(claims.TransactionContext, p.Send.Encrypt.TCtx), only(claims.RequesterContext, p.Send.Encrypt.RCtx)}
	if grant.Sealed, err = p.seal(ctx, secret); err != nil {
		return answer{}, err
	}
	raw, err := signAs(d, jwt.TypeGrant, &grant)
	return answer{
		AccessToken: raw, IssuedTokenType: oauth.TokenTypePrefix + kindJWT, TokenType: "N_A",
		ExpiresIn: int(lifetime.Seconds()), Scope: claims.Scope,
	}, err
}

// conceal keeps an agent's id from telling the name of a workload that was cut
// from the call chain.
func (d *domain) conceal(agent *txntoken.AgentRef, c *call) {
	if agent.ID != c.caller.ID && d.workloads.byID[agent.ID] != nil {
		agent.ID = "withheld"
	}
}

func (d *domain) destination(c *call) (*partner, error) {
	target := cmp.Or(c.resource, c.audience)
	p := d.partners.byTarget[target]
	if p == nil || c.audience != "" && d.partners.byTarget[c.audience] != p {
		return nil, reason.PartnerUnknown.Because("resource and audience do not name one of the partners: %.100q", target)
	}
	c.log.Partner = p.TrustDomain
	if p.Send == nil || !slices.Contains(p.Send.Workloads, c.caller.ID) {
		return nil, reason.PartnerNotAllowed.Because("%s is not among the partner's send.workloads", c.caller.ID)
	}
	return p, nil
}

// scopeToSend returns the scope asked for, or else all of held that may cross.
func (p *partner) scopeToSend(c *call, held txntoken.Scope) (txntoken.Scope, error) {
	scope := c.scope
	if len(scope) == 0 {
		scope = held.Within(p.Send.Scopes).Within(c.caller.Scopes)
	}
	if len(scope) == 0 {
		return nil, reason.ScopeInsufficient.Because("none of the token's scopes may go to the partner")
	}
	if extra := txntoken.Scope(p.Send.Scopes).Lacks(scope); len(extra) > 0 {
		return nil, reason.ScopeNotAllowed.Because("%.100q is not among the partner's send.scopes", extra)
	}
	return scope, c.caller.mayAskFor(scope)
}

// minimise returns what crosses in the clear, and the names of what stays behind.
func (s *Send) minimise(c *txntoken.Claims) (crossing workflow, withheld []string) {
	crossing = workflow{
		Scope: c.Scope, Txn: c.Txn, Started: jwt.DateOf(c.Start()), CallChain: c.CallChain,
		TCtx: only(c.TransactionContext, s.TCtx), RCtx: only(c.RequesterContext, s.RCtx),
	}
	withheld = append(without("tctx", c.TransactionContext, s.TCtx, s.Encrypt.TCtx), without("rctx", c.RequesterContext, s.RCtx, s.Encrypt.RCtx)...)
	if s.CallChain != "full" {
		crossing.CallChain, withheld = c.CallChain[len(c.CallChain)-1:], append(withheld, "req_wl")
	}
	if c.Actor != nil {
		withheld = append(withheld, "act")
	}
	if chain := c.Agentic; chain != nil {
		crossing.Agentic = &txntoken.AgenticContext{
			CurrentActor: txntoken.AgentRef{ID: chain.CurrentActor.ID}, Originator: txntoken.AgentRef{ID: chain.Originator.ID},
			HopCount: chain.HopCount, MinAssurance: chain.MinAssurance,
		}
		withheld = append(withheld, without("agentic_ctx", chain.Attributes)...)
	}
	return crossing, withheld
}
