package tts

import (
	"slices"
	"time"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/txntoken"
)

// crossingLifetime is that of a grant, and of the access token that it buys.
const crossingLifetime = time.Minute

// The two ways to cross, by the names of the outbound role's actions.
const (
	modeAccessToken = "accessToken" // the draft's mode A
	modeGrant       = "grant"       // its mode B
)

type partner struct {
	*Partner
	keys jwt.Keys // nil if we neither accept its grants nor encrypt for it
}

// takes reports whether there is an accept section, and it allows the mode.
func (a *Accept) takes(mode string) bool {
	return a != nil && (len(a.Modes) == 0 || slices.Contains(a.Modes, mode))
}

type partners struct {
	byDomain map[string]*partner
	byIssuer map[string]*partner
	byTarget map[string]*partner // each name by which a workload may ask for it
}

func openPartners(c *Config, o *opener) partners {
	all := partners{map[string]*partner{}, map[string]*partner{}, map[string]*partner{}}
	for i := range c.Partners {
		p := &partner{Partner: &c.Partners[i]}
		if p.Accept != nil || len(p.Send.Encrypt.TCtx)+len(p.Send.Encrypt.RCtx) > 0 {
			p.keys = o.keys(o.problems.At("partners").Index(i), p.Source)
		}
		all.byDomain[p.TrustDomain], all.byIssuer[p.Issuer] = p, p
		all.byTarget[p.TrustDomain], all.byTarget[p.Issuer] = p, p
		if p.Send != nil && p.Send.Audience != "" {
			all.byTarget[p.Send.Audience] = p
		}
	}
	return all
}

// workflow are the claims that carry a transaction between domains.
type workflow struct {
	Scope     txntoken.Scope           `json:"scope,omitzero"`
	Txn       string                   `json:"txn,omitzero"`
	Started   jwt.Date                 `json:"txn_iat,omitzero"`
	CallChain jwt.CallChain            `json:"req_wl,omitzero"`
	TCtx      txntoken.Object          `json:"tctx,omitempty"`
	RCtx      txntoken.Object          `json:"rctx,omitempty"`
	Sealed    string                   `json:"sealed_ctx,omitzero"`
	Actor     txntoken.Object          `json:"act,omitzero"`
	Agentic   *txntoken.AgenticContext `json:"agentic_ctx,omitzero"`
}

// only returns the named members of an object.
func only(object txntoken.Object, names []string) txntoken.Object {
	picked := txntoken.Object{}
	for _, name := range names {
		if value, ok := object[name]; ok {
			picked[name] = value
		}
	}
	return picked
}

// without names, as claim.member, the members of an object that are in none of the lists.
func without(claim string, object txntoken.Object, lists ...[]string) []string {
	var left []string
	listed := slices.Concat(lists...)
	for name := range object {
		if !slices.Contains(listed, name) {
			left = append(left, claim+"."+name)
		}
	}
	slices.Sort(left)
	return left
}
