package extauthz

import (
	"cmp"
	"context"
	"time"

	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/replay"
	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/extauthz/internal/baggage"
	"github.com/txngate/txngate/extauthz/internal/route"
	"github.com/txngate/txngate/policy"
)

// singleUseSpan is how long from its start a transaction is remembered, and so
// how long it may pass a single-use route at all.
const singleUseSpan = 15 * time.Minute

type inbound struct {
	*Inbound
	trustDomain string
	rules       rules
	tokens      *tokens
	policy      *policy.Engine
	store       *replay.Store
	handles     *baggage.Handles // nil unless the token is carried in baggage
	maxHandles  int
}

func (b *builder) inbound(top setting.Problems) *inbound {
	p := top.At(roleInbound)
	in := &inbound{
		Inbound: b.Inbound, trustDomain: b.TrustDomain, tokens: b.tokens, store: b.store(top.At("store")),
		rules:  rules{levels: b.levels(), audit: b.Inbound.Audit},
		policy: b.policy(p.At("policy"), b.Inbound.Policy),
	}
	if in.Routes != nil && len(in.Routes) == 0 {
		p.At("routes").Addf("is empty, which would let any valid token through; remove the key if you mean that")
	}
	p.At("carry").OneOf(cmp.Or(in.Carry, "header"), "header", "baggage")
	if in.Carry == "baggage" {
		in.handles, in.maxHandles = b.handles, b.Limits.handles()
	}
	for i, r := range in.Routes {
		at := p.At("routes").Index(i)
		in.rules.add(at, &rule{Route: r.Route, singleUse: r.SingleUse, fields: route.ParseFields(at.At("bind"), r.Bind, r.Match)})
	}
	return in
}

func (in *inbound) decide(ctx context.Context, c *check) error {
	_, otherBaggage := c.clean()
	if in.AllowPreflight && c.Preflight() {
		return nil
	}
	r, noRoute := in.match(c)
	if noRoute != nil && !c.audit || noRoute == nil && r.Public {
		return noRoute
	}
	t, err := in.verify(ctx, c)
	if err != nil {
		return cmp.Or(noRoute, err)
	}
	// From here on an audit passes the token too, so that it reaches the later hops.
	if in.carry(c, t, otherBaggage); noRoute != nil {
		return noRoute
	}
	if err := in.admit(c, r, t); err != nil {
		return err
	}
	var guarded []string
	if in.handles != nil {
		guarded = []string{headerBaggage}
	}
	if err := c.consult(ctx, in.policy, t, guarded...); err != nil || !r.singleUse {
		return err
	}
	until := t.Start().Add(singleUseSpan)
	if time.Now().After(until) {
		return reason.TransactionTooOld.Because("a singleUse route takes none older than %s", singleUseSpan)
	}
	return in.store.Spend(ctx, reason.TokenReplayed, until, in.trustDomain+" route "+r.name, t.Origin+" "+t.Txn)
}

// everyRequest is the route of a role that has none.
var everyRequest = new(rule)

func (in *inbound) match(c *check) (*rule, error) {
	if !in.rules.table.Empty() {
		return in.rules.match(c)
	}
	c.audit = in.Audit
	_, err := c.Segments() // a policy must not see a path that could be read in two ways either
	return everyRequest, err
}

func (in *inbound) verify(ctx context.Context, c *check) (t *token, err error) {
	if c.token, err = c.Token(headerTxnToken); err != nil {
		return nil, err
	}
	if t, err = in.tokens.verify(ctx, c.token); err != nil {
		return nil, err
	}
	c.log.About(&t.Claims)
	return t, nil
}

// carry gives the service the token, or a handle for it.
func (in *inbound) carry(c *check, t *token, otherBaggage string) {
	if in.handles == nil {
		c.headers.keep(headerTxnToken)
		return
	}
	c.headers.set(headerBaggage, baggage.With(otherBaggage, in.handles.Keep(t.raw, t.Expiry, in.maxHandles)))
}

// admit holds the request and its caller to the token and the route.
func (in *inbound) admit(c *check, r *rule, t *token) error {
	if c.explain != nil {
		c.note("bind", r.fields.Describe(c.Request, t.TransactionContext)...)
	}
	if missing := t.Scope.Lacks(r.Scope); len(missing) > 0 {
		return reason.ScopeInsufficient.Because("the token lacks %q", missing)
	}
	if err := in.admitCaller(c.Principal(), t); err != nil {
		return err
	}
	if err := in.rules.admitChain(r, t.Agentic); err != nil {
		return err
	}
	return r.fields.Bind(c.Request, t.TransactionContext)
}

// admitCaller refuses an agent that passes a token on without replacing it.
func (in *inbound) admitCaller(principal string, t *token) error {
	agent, isAgent := in.AgentCallers[principal]
	switch {
	case len(in.AgentCallers) > 0 && principal == "":
		return reason.CallerUnknown.Because("agentCallers needs mutual TLS, but Envoy names no source.principal")
	case isAgent && (t.Agentic == nil || t.Agentic.CurrentActor.ID != agent):
		return reason.ChainStale.Because("the caller is the agent %s; its call must go through its outbound listener", agent)
	}
	return nil
}
