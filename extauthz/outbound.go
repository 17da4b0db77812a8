package extauthz

import (
	"context"
	"slices"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/txngate/txngate/exchange"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/exchange/txntoken"
	"github.com/txngate/txngate/extauthz/internal/baggage"
)

// reuseMargin is the life that a replacement must have left to be used again.
const reuseMargin = 5 * time.Second

type outbound struct {
	trustDomain  string
	dialect      txntoken.Dialect
	destinations destinations
	tts, grants  *exchange.Client
	tokens       *tokens
	handles      *baggage.Handles
	replacements *otter.Cache[string, *token] // by scope and input token
}

func (b *builder) outbound(ctx context.Context, top setting.Problems) *outbound {
	out := &outbound{
		trustDomain: b.TrustDomain, dialect: b.TTS.Dialect,
		destinations: b.destinations(ctx, top), tts: b.tts, grants: b.tts,
		tokens: b.tokens, handles: b.handles, replacements: newCache[*token](),
	}
	if server := b.Outbound.GrantServer; server != nil {
		out.grants = b.server(ctx, top.At("outbound.grantServer"), server)
	}
	asks := func(d Destination) bool { return d.Token != actionForward && d.Token != actionStrip }
	if b.Edge == nil && slices.ContainsFunc(b.Outbound.Destinations, asks) {
		b.requireEndpoint(top)
	}
	return out
}

func (out *outbound) decide(ctx context.Context, c *check) error {
	handles, _ := c.clean()
	d := out.destinations.find(c.Host())
	c.log.Route, c.log.Partner, c.audit = d.Host, d.Partner, d.audit
	switch d.Token {
	case actionStrip:
		return nil
	case actionStart:
		return out.start(ctx, c, d)
	}
	t, err := out.carried(ctx, c, handles)
	if err != nil {
		return err
	}
	c.log.About(&t.Claims)
	if d.crosses() {
		return out.cross(ctx, c, d, t)
	}
	if c.headers.set(headerTxnToken, t.raw); d.Token == actionForward {
		return nil
	}
	next, err := out.replace(ctx, d, t)
	if err == nil {
		c.send(next)
	}
	return err
}

func (c *check) send(t *token) {
	c.issued = t.raw
	c.log.About(&t.Claims)
	c.headers.set(headerTxnToken, t.raw)
}

// carried returns the token of the transaction to which the service's call belongs.
func (out *outbound) carried(ctx context.Context, c *check, handles []string) (_ *token, err error) {
	if c.token, err = c.Token(headerTxnToken); err != nil {
		return nil, err
	}
	for _, handle := range handles {
		kept, err := out.handles.Token(handle)
		if err != nil {
			return nil, err
		}
		if c.token != "" && c.token != kept {
			return nil, reason.TokenRepeated.Because("its header and its handles name different tokens")
		}
		c.token = kept
	}
	if c.token == "" {
		return nil, reason.TokenMissing.Because("the service passed on neither the Txn-Token header nor the baggage")
	}
	return out.tokens.verify(ctx, c.token)
}

func (out *outbound) replace(ctx context.Context, d *destination, t *token) (*token, error) {
	scope := d.Scope
	if len(scope) == 0 {
		scope = t.Scope
	}
	key := scope.String() + "\n" + t.raw
	if next, ok := out.replacements.GetIfPresent(key); ok && time.Until(next.Expiry) > reuseMargin && time.Now().Before(t.Expiry) {
		return next, nil
	}
	raw, err := out.tts.Exchange(ctx, exchange.Request{TrustDomain: out.trustDomain, SubjectToken: t.raw, SubjectType: exchange.TxnToken, Scope: scope})
	if err != nil {
		return nil, err
	}
	next, err := justIssued(raw, out.dialect)
	if err == nil {
		out.replacements.Set(key, next)
	}
	return next, err
}

// start begins a transaction for work that no request caused (base draft §9.2).
func (out *outbound) start(ctx context.Context, c *check, d *destination) error {
	details, err := d.fields.Extract(c.Request)
	if err != nil {
		return err
	}
	raw, err := out.tts.Start(ctx, d.Subject, exchange.Request{TrustDomain: out.trustDomain, Scope: d.Scope, Details: details})
	if err != nil {
		return err
	}
	first, err := justIssued(raw, out.dialect)
	if err == nil {
		c.send(first)
	}
	return err
}

// cross takes the transaction to a partner. A grant is good once, so none is kept.
func (out *outbound) cross(ctx context.Context, c *check, d *destination, t *token) (err error) {
	c.issued, err = out.grants.Grant(ctx, exchange.GrantRequest{TxnToken: t.raw, Partner: d.Partner, Resource: d.Resource, Scope: d.Scope})
	if err != nil {
		return err
	}
	if d.Token == actionGrant {
		c.headers.set(headerGrant, c.issued)
		c.headers.remove(headerAuthorization)
		return nil
	}
	if c.issued, err = d.server.Redeem(ctx, c.issued); err == nil {
		c.headers.set(headerAuthorization, "Bearer "+c.issued)
	}
	return err
}
