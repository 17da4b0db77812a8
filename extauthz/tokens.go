package extauthz

import (
	"context"
	"sync"

	"github.com/maypok86/otter/v2"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
	"github.com/txngate/txngate/policy"
)

// cachedTokenBytes bounds the tokens in a cache. Parsed, they take about eight times that.
const cachedTokenBytes = 1 << 20

// A token is a verified Txn-Token.
type token struct {
	txntoken.Claims
	raw      string
	verified txntoken.Verified
	term     func() (*ast.Term, error) // its claims, for a policy
}

// tokens verifies each Txn-Token's signature once. Its expiry and its key are
// checked every time.
type tokens struct {
	verifier txntoken.Verifier
	seen     *otter.Cache[string, *token]
}

func newTokens(verifier txntoken.Verifier) *tokens {
	return &tokens{verifier, newCache[*token]()}
}

// newCache returns a cache whose keys are about as long as a token.
func newCache[V any]() *otter.Cache[string, V] {
	return otter.Must(&otter.Options[string, V]{
		MaximumWeight: cachedTokenBytes,
		Weigher:       func(key string, _ V) uint32 { return uint32(len(key)) }, //nolint:gosec // bounded
	})
}

func (ts *tokens) verify(ctx context.Context, raw string) (*token, error) {
	if raw == "" {
		return nil, reason.TokenMissing.Because("there is no Txn-Token header")
	}
	if t, ok := ts.seen.GetIfPresent(raw); ok && ts.verifier.StillValid(ctx, t.verified) {
		return t, nil
	}
	verified, err := ts.verifier.Verify(ctx, raw)
	if err != nil {
		return nil, err
	}
	t := &token{Claims: verified.Claims(), raw: raw, verified: verified}
	t.term = sync.OnceValues(func() (*ast.Term, error) { return policy.Everything().Term(t.verified.JSON()) })
	ts.seen.Set(raw, t)
	return t, nil
}
