package txntoken_test

import (
	"context"
	"encoding/base64"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

type claims = fake.Claims

const typ = "txntoken+jwt"

type fixedKeys []jose.JSONWebKey

func (k *fixedKeys) Current(context.Context) ([]jose.JSONWebKey, error) { return *k, nil }
func (k *fixedKeys) Refresh(context.Context) ([]jose.JSONWebKey, error) { return *k, nil }

func verifierOf(key jose.JSONWebKey) txntoken.Verifier {
	return txntoken.Verifier{TrustDomain: "shop.example", Keys: &fixedKeys{key.Public()}}
}

func valid() claims {
	return claims{"aud": "shop.example", "iat": fake.In(0), "exp": fake.In(60), "txn": "t", "sub": "user", "scope": "a b", "req_wl": "gateway"}
}

func TestVerifyClaims(t *testing.T) {
	key := fake.Key(t, "k")
	chain := claims{"current_actor": "a", "originator": "a", "chain_metadata": claims{"hop_count": 1}}
	for name, c := range map[string]struct {
		change claims
		want   reason.Code
	}{
		"as it is":                {nil, ""},
		"aud as a list":           {claims{"aud": []string{"other", "shop.example"}}, ""},
		"unknown claims":          {claims{"x": 1, "agentic_ctx": chain.With(claims{"risk": 3})}, ""},
		"within the allowance":    {claims{"exp": fake.In(-2)}, ""},
		"another trust domain":    {claims{"aud": "bank.example"}, reason.TokenAudience},
		"expired":                 {claims{"exp": fake.In(-11)}, reason.TokenExpired},
		"from the future":         {claims{"iat": fake.In(60)}, reason.TokenNotYetValid},
		"not before":              {claims{"nbf": fake.In(60)}, reason.TokenNotYetValid},
		"no aud":                  {claims{"aud": nil}, reason.TokenClaims},
		"no exp":                  {claims{"exp": nil}, reason.TokenClaims},
		"no iat":                  {claims{"iat": nil}, reason.TokenClaims},
		"no txn":                  {claims{"txn": nil}, reason.TokenClaims},
		"no sub":                  {claims{"sub": nil}, reason.TokenClaims},
		"no scope":                {claims{"scope": nil}, reason.TokenClaims},
		"no req_wl":               {claims{"req_wl": nil}, reason.TokenClaims},
		"a claim in another case": {claims{"sub": nil, "Sub": "user"}, reason.TokenClaims},
		"tctx is no object":       {claims{"tctx": "x"}, reason.TokenClaims},
		"no originator":           {claims{"agentic_ctx": chain.With(claims{"originator": nil})}, reason.TokenClaims},
		"no hops":                 {claims{"agentic_ctx": chain.With(claims{"chain_metadata": claims{}})}, reason.TokenClaims},
		"two current actors":      {claims{"agentic_ctx": chain.With(claims{"proximate_agent": claims{"id": "b"}})}, reason.TokenClaims},
		"too large":               {claims{"x": strings.Repeat("x", 32<<10)}, reason.TokenTooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := verifierOf(key).Verify(t.Context(), fake.Sign(t, key, typ, valid().With(c.change)))
			fake.Want(t, err, c.want)
		})
	}
}

func TestVerifySignatureAndType(t *testing.T) {
	key, stranger := fake.Key(t, "k"), fake.Key(t, "k")
	good := fake.Sign(t, key, typ, valid())
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	carrying, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: stranger.Key}, (&jose.SignerOptions{EmbedJWK: true}).WithType(typ))
	fake.Check(t, err)
	jws, err := carrying.Sign([]byte(fake.JSON(t, valid())))
	fake.Check(t, err)
	withOwnKey, err := jws.CompactSerialize()
	fake.Check(t, err)

	for name, c := range map[string]struct {
		token string
		want  reason.Code
	}{
		"the long form of typ":     {fake.Sign(t, key, "application/TxnToken+JWT", valid()), ""},
		"no kid":                   {fake.Sign(t, jose.JSONWebKey{Key: key.Key, Algorithm: "ES256"}, typ, valid()), ""},
		"no typ":                   {fake.Sign(t, key, "", valid()), reason.TokenType},
		"an access token":          {fake.Sign(t, key, "at+jwt", valid()), reason.TokenType},
		"a grant":                  {fake.Sign(t, key, "txn-jag+jwt", valid()), reason.GrantMisplaced},
		"another key":              {fake.Sign(t, stranger, typ, valid()), reason.TokenSignature},
		"a key in its own header":  {withOwnKey, reason.TokenSignature},
		"none":                     {encode(`{"alg":"none","typ":"txntoken+jwt"}`) + "." + encode(fake.JSON(t, valid())) + ".", reason.TokenSignature},
		"HMAC with the public key": {fake.Sign(t, jose.JSONWebKey{Key: []byte(fake.KeySet(t, key)), Algorithm: "HS256"}, typ, valid()), reason.TokenSignature},
		"a line break inside":      {good[:len(good)-9] + "\n" + good[len(good)-9:], reason.TokenMalformed},
		"the JSON serialization":   {jws.FullSerialize(), reason.TokenMalformed},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := verifierOf(key).Verify(t.Context(), c.token)
			fake.Want(t, err, c.want)
		})
	}
}

func TestStillValidFollowsTimeAndKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := fake.Key(t, "k")
		v := verifierOf(key)
		token, err := v.Verify(t.Context(), fake.Sign(t, key, typ, valid()))
		fake.Check(t, err)
		if !v.StillValid(t.Context(), token) || v.StillValid(t.Context(), txntoken.Verified{}) {
			t.Error("only a verified token may be valid")
		}
		if verifierOf(fake.Key(t, "k")).StillValid(t.Context(), token) {
			t.Error("it outlived its key, whose id another now has")
		}
		time.Sleep(70 * time.Second)
		if v.StillValid(t.Context(), token) {
			t.Error("it outlived its expiry")
		}
	})
}

func TestOtherDraftsReadAsTodays(t *testing.T) {
	key := fake.Key(t, "k")
	old := valid().With(claims{"scope": nil, "req_wl": nil, "purp": "a b", "rctx": claims{"req_wl": []string{"gateway"}}})
	chain := claims{"proximate_agent": claims{"id": "b", "session_id": "s"}, "originator": claims{"id": "a"}, "chain_metadata": claims{"hop_count": 2}}
	for dialect, c := range map[txntoken.Dialect]claims{
		txntoken.Draft08: valid().With(claims{"tctx": claims{"n": 1}, "agentic_ctx": chain}),
		txntoken.Draft06: old.With(claims{"tctx": claims{"n": 1}, "agentic_ctx": chain}),
		txntoken.Draft03: old.With(claims{"azd": claims{"n": 1}, "agentic_ctx": chain}),
	} {
		v, raw := verifierOf(key), fake.Sign(t, key, typ, c)
		if _, err := v.Verify(t.Context(), raw); dialect.Old() && err == nil {
			t.Errorf("%s was read without being asked for", dialect)
		}
		v.Dialect = dialect
		token, err := v.Verify(t.Context(), raw)
		fake.Check(t, err)
		for _, want := range []string{`"scope":"a b"`, `"req_wl":"gateway"`, `"tctx":{"n":1}`, `"current_actor":"b"`, `"originator":"a"`} {
			if !strings.Contains(string(token.JSON()), want) {
				t.Errorf("%s: a policy would not see %s in %s", dialect, want, token.JSON())
			}
		}
	}
}

// FuzzVerify holds that nothing but the signed claims ever verifies, and that no error quotes its input.
func FuzzVerify(f *testing.F) {
	key := fake.Key(f, "k")
	signed := valid().With(claims{"exp": fake.In(86400)})
	good := fake.Sign(f, key, typ, signed)
	f.Add(good, 0, "")
	f.Add(good, 70, "A")
	f.Add("e30.e30.", 2, ".")
	f.Fuzz(func(t *testing.T, token string, at int, patch string) {
		at = min(max(at, 0), len(good))
		for _, raw := range []string{token, good[:at] + patch + good[min(at+len(patch), len(good)):]} {
			verified, err := verifierOf(key).Verify(t.Context(), raw)
			if err == nil && string(verified.JSON()) != fake.JSON(t, signed) {
				t.Errorf("claims that were never signed verify: %s", verified.JSON())
			}
			if err != nil && (reason.Of(err).Status() != 401 || len(raw) > 100 && strings.Contains(err.Error(), raw)) {
				t.Errorf("the error is %v", err)
			}
		}
	})
}

// FuzzClaims holds that whatever claims are read are written back to the same effect.
func FuzzClaims(f *testing.F) {
	f.Add(fake.JSON(f, valid()))
	f.Add(`{"exp": 1.5, "tctx": {"n": 9007199254740993}, "agentic_ctx": {"proximate_agent": {"id": "a"}, "originator": {"id": "b"}, "chain_metadata": {"hop_count": 1}, "x": []}}`)
	f.Fuzz(func(t *testing.T, text string) {
		var first, second txntoken.Claims
		if json.Unmarshal([]byte(text), &first) != nil {
			return
		}
		fake.Check(t, json.Unmarshal([]byte(fake.JSON(t, first)), &second))
		if fake.JSON(t, first) != fake.JSON(t, second) {
			t.Errorf("%s became %s", fake.JSON(t, first), fake.JSON(t, second))
		}
	})
}
