package tts

import (
	"context"
	"maps"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
	"github.com/txngate/txngate/policy"
)

// issuanceInput is the document that policy/issuance.schema.json describes.
type issuanceInput struct {
	Token    txntoken.Claims `json:"token"`
	Workload struct {
		ID     string         `json:"id"`
		Claims jsontext.Value `json:"claims,omitzero"`
	} `json:"workload"`
	Subject struct {
		Type   string         `json:"type"`
		Claims jsontext.Value `json:"claims"`
	} `json:"subject"`
	Request struct {
		Kind    string          `json:"kind"`
		Partner string          `json:"partner,omitzero"`
		Scope   []string        `json:"scope"`
		Details txntoken.Object `json:"details"`
		Context txntoken.Object `json:"context"`
	} `json:"request"`
}

// An issuanceResult has no way to say more than a policy may.
type issuanceResult struct {
	Allowed *bool           `json:"allowed"`
	Scope   jsontext.Value  `json:"scope"`
	TCtx    txntoken.Object `json:"tctx"`
}

// consult lets the issuance policy refuse the claims, narrow their scope and,
// in a transaction's first token, add to tctx.
func (d *domain) consult(ctx context.Context, c *call, subjectClaims []byte, claims *txntoken.Claims) error {
	if d.policy == nil {
		return nil
	}
	c.log.About(claims)
	result, err := d.evaluate(ctx, c, subjectClaims, claims)
	switch {
	case err != nil:
		return err
	case result.Allowed == nil:
		return reason.PolicyResultInvalid.Because(`it has no "allowed"`)
	case !*result.Allowed:
		return reason.IssuanceDenied.Because("the policy said no")
	}
	if result.Scope != nil {
		var kept jwt.Strings
		if json.Unmarshal(result.Scope, &kept) != nil || kept == nil { // null may be a claim that was meant to narrow it
			return reason.PolicyResultInvalid.Because(`its "scope" is not a string or a list of them`)
		}
		if claims.Scope = claims.Scope.Within(strings.Fields(strings.Join(kept, " "))); len(claims.Scope) == 0 {
			return reason.IssuanceDenied.Because("the policy left no scope")
		}
	}
	if c.log.Route == askIssue {
		claims.TransactionContext = merged(claims.TransactionContext, result.TCtx)
	}
	return nil
}

func (d *domain) evaluate(ctx context.Context, c *call, subjectClaims []byte, claims *txntoken.Claims) (result issuanceResult, err error) {
	p, err := d.policy.Current()
	if err != nil {
		return result, err
	}
	c.log.Revision = p.Revision()
	done, err := p.Turn(ctx)
	if err != nil {
		return result, err
	}
	defer done()

	in := issuanceInput{Token: *claims}
	if claims.Agentic != nil { // a policy sees the -02 names in either shape
		in.Token.Agentic = new(*claims.Agentic)
		in.Token.Agentic.Shape = txntoken.Shape02
	}
	if in.Workload.ID = c.caller.ID; c.caller.token != nil {
		in.Workload.Claims = c.caller.token.payload
	}
	in.Subject.Type, in.Subject.Claims = subjectKinds[c.subjectType], subjectClaims
	in.Request.Kind, in.Request.Scope, in.Request.Details, in.Request.Context = c.log.Route, claims.Scope, c.details, c.context
	if c.log.Route == askGrant {
		in.Request.Partner = c.log.Partner
	}
	data, err := json.Marshal(&in)
	if err != nil {
		return result, reason.TokenClaims.Because("the claims are not JSON")
	}
	input, err := p.Reads().Term(data)
	if err != nil {
		return result, err
	}

	value, err := p.Eval(ctx, input)
	if allowed, ok := value.(ast.Boolean); ok || err != nil {
		return issuanceResult{Allowed: new(bool(allowed))}, err
	}
	err = policy.Decode(value, &result)
	return result, err
}

// merged returns the members of both objects; those of over prevail.
func merged(base, over txntoken.Object) txntoken.Object {
	if len(over) == 0 {
		return base
	}
	both := txntoken.Object{}
	maps.Copy(both, base)
	maps.Copy(both, over)
	return both
}
