package tts

import (
	"context"
	"crypto/sha256"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/maypok86/otter/v2"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// A token is the claims of another party's token, which its signature or its
// issuer has vouched for. What they must say is up to each kind of token.
type token struct {
	jwt.Registered
	claims  txntoken.Object
	payload []byte
	proof   jwt.Proof
	keys    jwt.Keys // nil after introspection
}

func verify(ctx context.Context, unverified jwt.Unverified, keys jwt.Keys, types ...string) (*token, error) {
	if err := unverified.CheckType(types...); err != nil {
		return nil, err
	}
	payload, proof, err := unverified.Verify(ctx, keys)
	if err != nil {
		return nil, foreign(err)
	}
	t, err := decodeToken(payload)
	if err == nil {
		t.proof, t.keys = proof, keys
	}
	return t, err
}

func decodeToken(payload []byte) (*token, error) {
	t := &token{payload: payload}
	if err := jwt.Decode(payload, &t.claims); err != nil {
		return nil, err
	}
	return t, jwt.Decode(payload, &t.Registered)
}

// completedBy returns t with those of the other claims for which it has no value.
func (t *token) completedBy(others txntoken.Object) (*token, error) {
	all := maps.Clone(t.claims)
	for name, value := range others {
		if !t.has(name) || string(t.claims[name]) == `""` {
			all[name] = value
		}
	}
	return tokenOf(all)
}

func tokenOf(claims txntoken.Object) (*token, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return nil, reason.TokenClaims.Because("the claims are not JSON")
	}
	return decodeToken(payload)
}

// cut returns until, or the token's expiry if it has an earlier one.
func (t *token) cut(until time.Time) time.Time {
	if t.Expiry != 0 && t.Expiry.Time().Before(until) {
		return t.Expiry.Time()
	}
	return until
}

func (t *token) has(name string) bool {
	return t.claims[name] != nil && t.claims[name].Kind() != jsontext.KindNull
}

// mentions reports whether it has any of the claims, even as null.
func (t *token) mentions(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return t.claims[name] != nil })
}

// text returns the first of the named claims that has any.
func (t *token) text(names ...string) string {
	for _, name := range names {
		if text, _ := exactjson.Text(t.claims[name]); text != "" {
			return text
		}
	}
	return ""
}

// list returns a claim that is a string or a list of strings.
func (t *token) list(name string) (values jwt.Strings) {
	if json.Unmarshal(t.claims[name], &values) != nil {
		return nil
	}
	return values
}

func (t *token) checkAudience(accepted []string) error {
	if !overlap(t.Audience, accepted) {
		return reason.TokenAudience.Because("aud is %.100q, not one of %q", t.Audience, accepted)
	}
	return nil
}

// checkBearer refuses a token that is only good with a proof, which we do not get.
func (t *token) checkBearer() error {
	if t.has("cnf") || strings.EqualFold(t.text("token_type"), "DPoP") {
		return reason.TokenBound.Because("it has a cnf claim, or is a DPoP token")
	}
	return nil
}

const cacheBytes = 2 << 20

// A cache saves verifying a token again. An entry counts only while the token
// has not expired and its key is still published.
type cache[V any] struct {
	entries *otter.Cache[[sha256.Size]byte, cached[V]]
}

type cached[V any] struct {
	value V
	token *token
	until time.Time
}

func newCache[V any]() cache[V] {
	return cache[V]{otter.Must(&otter.Options[[sha256.Size]byte, cached[V]]{
		MaximumWeight: cacheBytes,
		Executor:      func(upkeep func()) { upkeep() },                                                      // cheaper than waking a goroutine
		Weigher:       func(_ [sha256.Size]byte, c cached[V]) uint32 { return uint32(len(c.token.payload)) }, //nolint:gosec // bounded
	})}
}

func (c cache[V]) get(ctx context.Context, raw string, now time.Time) (value V, ok bool) {
	e, ok := c.entries.GetIfPresent(sha256.Sum256([]byte(raw)))
	if !ok || !now.Before(e.until) || e.token.keys != nil && !e.token.proof.Holds(ctx, e.token.keys) {
		return value, false
	}
	return e.value, true
}

func (c cache[V]) put(raw string, value V, t *token, until time.Time) {
	c.entries.Set(sha256.Sum256([]byte(raw)), cached[V]{value, t, until})
}
