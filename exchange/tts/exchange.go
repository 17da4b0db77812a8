package tts

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// exchange answers an RFC 8693 request.
func (d *domain) exchange(ctx context.Context, c *call) (answer, error) {
	if err := d.authenticate(ctx, c); err != nil {
		return answer{}, err
	}
	kind, target := subjectKinds[c.subjectType], cmp.Or(c.audience, c.resource)
	switch {
	case c.subjectToken == "" || kind == "":
		return answer{}, reason.RequestInvalid.Because("subject_token is missing, or its type is not supported")
	case kind == kindTxnToken && target != "" && target != d.TrustDomain && (c.requestedType == "" || c.requestedType == kindJWT):
		c.log.Route = askGrant
		return d.grant(ctx, c)
	case c.requestedType != kindTxnToken:
		return answer{}, reason.RequestInvalid.Because("requested_token_type is not that of a Txn-Token")
	case len(c.scope) == 0 || c.audience == "" && kind != kindGrant: // the cross-domain draft's example has no audience
		return answer{}, reason.RequestInvalid.Because("scope or audience is missing")
	case c.audience != "" && c.audience != d.TrustDomain:
		return answer{}, reason.TargetInvalid.Because("audience is %.100q, not %q", c.audience, d.TrustDomain)
	}

	build := d.issue
	if c.log.Route = askIssue; kind == kindTxnToken {
		c.log.Route, build = askReplace, d.replace
	}
	if !slices.Contains(c.caller.SubjectTokens, kind) {
		return answer{}, reason.SubjectTypeNotAllowed.Because("%s is not among the subjectTokens of %s", kind, c.caller.ID)
	}
	if err := c.caller.mayAskFor(c.scope); err != nil {
		return answer{}, err
	}
	return build(ctx, c)
}

func (w *workload) mayAskFor(scope txntoken.Scope) error {
	if extra := txntoken.Scope(w.Scopes).Lacks(scope); len(extra) > 0 {
		return reason.ScopeNotAllowed.Because("%.100q is not among the scopes of %s", extra, w.ID)
	}
	return nil
}

// issue makes a transaction's first token in this domain.
func (d *domain) issue(ctx context.Context, c *call) (answer, error) {
	s, err := d.subject(ctx, c, subjectKinds[c.subjectType])
	if err != nil {
		return answer{}, err
	}
	c.log.Subject = s.name
	claims, err := d.begin(c, s)
	if err != nil {
		return answer{}, err
	}
	if err := d.consult(ctx, c, s.token.payload, &claims); err != nil {
		return answer{}, err
	}
	issued, err := d.sign(c, &claims)
	if err == nil && subjectKinds[c.subjectType] == kindGrant {
		err = d.spend(ctx, s.arrival.partner, s.token) // last, so that a refusal does not use it up
	}
	if err != nil {
		return answer{}, err
	}
	return issued, nil
}

func (d *domain) begin(c *call, s *subject) (claims txntoken.Claims, err error) {
	claims = txntoken.Claims{
		Issuer: d.Issuer, Audience: []string{d.TrustDomain}, Subject: s.name, Scope: c.scope, Actor: s.actor,
		TransactionContext: c.details, RequesterContext: c.context,
	}
	if s.arrival == nil {
		claims.Txn = uuid.NewString()
	} else if err := s.arrival.carryInto(&claims, &c.log); err != nil {
		return claims, err
	}
	if err := d.checkScope(s, c.scope); err != nil {
		return claims, err
	}
	claims.CallChain = append(slices.Clip(claims.CallChain), c.caller.ID)

	rules := d.rules()
	if claims.Agentic, err = rules.Join(claims.Agentic, s.agent); err != nil {
		return claims, err
	}
	if agent := d.agents.byWorkload[c.caller.ID]; agent != nil && (s.agent == nil || s.agent.ID != agent.ID) {
		if claims.Agentic, err = rules.Join(claims.Agentic, agent); err != nil {
			return claims, err
		}
	}
	return rules.Stamp(claims, c.now)
}

// checkScope refuses a scope that the subject does not hold, directly or by
// grantedBy. A partner gets just what its own map gives it.
func (d *domain) checkScope(s *subject, wanted txntoken.Scope) error {
	if s.scope == nil {
		return reason.ScopeUnknown.Because("the subject token has no scope claim; see scopeClaims")
	}
	for _, value := range s.scope.Lacks(wanted) {
		if s.arrival != nil || !overlap(d.Scopes[value].GrantedBy, s.scope) {
			return reason.ScopeInsufficient.Because("the subject token does not grant %.100q", value)
		}
	}
	return nil
}

// replace makes the next token of a transaction.
func (d *domain) replace(ctx context.Context, c *call) (answer, error) {
	old, err := d.continued(ctx, c)
	if err != nil {
		return answer{}, err
	}
	claims, err := d.successor(ctx, c, old, c.scope)
	if err != nil {
		return answer{}, err
	}
	return d.sign(c, &claims)
}

// continued verifies the Txn-Token of a request that continues a transaction.
func (d *domain) continued(ctx context.Context, c *call) (txntoken.Verified, error) {
	if len(c.details)+len(c.context) > 0 {
		return txntoken.Verified{}, reason.RequestInvalid.Because("tctx and rctx cannot change within a transaction")
	}
	old, err := d.verifier.Verify(ctx, c.subjectToken)
	c.log.About(new(old.Claims()))
	return old, err
}

func (d *domain) successor(ctx context.Context, c *call, old txntoken.Verified, scope txntoken.Scope) (txntoken.Claims, error) {
	by := txntoken.Requester{Workload: c.caller.ID, Agent: d.agents.byWorkload[c.caller.ID]}
	claims, err := d.rules().Replace(old, by, scope, c.now)
	if err != nil {
		return claims, err
	}
	err = d.consult(ctx, c, old.JSON(), &claims)
	return claims, err
}

func (d *domain) sign(c *call, claims *txntoken.Claims) (answer, error) {
	c.log.About(claims)
	key, err := d.ring.Signer()
	if err != nil {
		return answer{}, err
	}
	raw, err := txntoken.Sign(*claims, key)
	return answer{
		AccessToken: raw, IssuedTokenType: oauth.TokenTypePrefix + kindTxnToken, TokenType: "N_A",
		ExpiresIn: int(claims.Expiry.Sub(claims.IssuedAt).Seconds()), Scope: claims.Scope,
	}, err
}
