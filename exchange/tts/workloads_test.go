package tts_test

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"strings"
	"testing"

	"github.com/txngate/txngate/exchange"
	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/tts"
	"github.com/txngate/txngate/exchange/txntoken"
)

func TestTrustInWorkloads(t *testing.T) {
	other := fake.NewIssuer(t, "")
	s := newShop(t, func(s *shop) {
		s.config.WorkloadIssuers = append(s.config.WorkloadIssuers, keys.Source{Issuer: other.Name})
		for id, identity := range map[string]tts.Identity{
			"shop": {SubjectPrefix: "ns:shop:"}, "any": {SubjectPrefix: "ns:"},
			"main": {Subject: "repo", Claims: txntoken.Object{"ref": []byte(`"main"`), "k8s.io": []byte(`{"ns": "a"}`)}},
			"red":  {Subject: "team", Claims: txntoken.Object{"groups": []byte(`"red"`)}},
			"blue": {Subject: "team", Claims: txntoken.Object{"groups": []byte(`"blue"`)}},
		} {
			identity.Issuer = s.platform.Name
			s.config.Workloads = append(s.config.Workloads, tts.Workload{ID: id, Identity: identity, SubjectTokens: []string{"access_token"}, Scopes: []string{"read"}})
		}
	})
	repo := claims{"sub": "repo", "ref": "main", "k8s.io": claims{"ns": "a", "pod": "p"}}
	for name, c := range map[string]struct{ token, want string }{
		"an exact subject":        {s.platformToken(nil), "gateway"},
		"the token URL as aud":    {s.platformToken(claims{"aud": self + "/token"}), "gateway"},
		"the longest prefix":      {s.platformToken(claims{"sub": "ns:shop:gateway2"}), "shop"},
		"a shorter prefix":        {s.platformToken(claims{"sub": "ns:shopping:x"}), "any"},
		"further claims":          {s.platformToken(repo), "main"},
		"one of a list":           {s.platformToken(claims{"sub": "team", "groups": []string{"x", "red"}}), "red"},
		"two workloads at once":   {s.platformToken(claims{"sub": "team", "groups": []string{"blue", "red"}}), ""},
		"a claim that differs":    {s.platformToken(repo.With(claims{"ref": "fork"})), ""},
		"a nested one that does":  {s.platformToken(repo.With(claims{"k8s.io": claims{"ns": "b"}})), ""},
		"an unknown subject":      {s.platformToken(claims{"sub": "nsx:shop:gateway"}), ""},
		"no subject":              {s.platformToken(claims{"sub": nil}), ""},
		"another audience":        {s.platformToken(claims{"aud": "https://kubernetes.default.svc"}), ""},
		"expired":                 {s.platformToken(claims{"exp": fake.In(-11)}), ""},
		"no expiry":               {s.platformToken(claims{"exp": nil}), ""},
		"another trusted issuer":  {other.Token("", claims{"aud": self, "sub": "ns:shop:gateway"}), ""},
		"an issuer's name forged": {other.Token("", claims{"iss": s.platform.Name, "aud": self, "sub": "ns:shop:gateway"}), ""},
	} {
		t.Run(name, func(t *testing.T) {
			if r := s.exchange("access_token", s.accessToken(nil), form{"client_assertion": c.token}); c.want == "" {
				r.want(t, reason.ClientInvalid)
			} else {
				r.has(t, `{"req_wl": "`+c.want+`"}`)
			}
		})
	}
}

func TestPrivateKeyJWT(t *testing.T) {
	s := newShop(t)
	der, err := x509.MarshalPKCS8PrivateKey(s.workloadKey.Key)
	fake.Check(t, err)
	client, err := exchange.NewClient(t.Context(), exchange.Config{URL: self, Transport: s, Credential: exchange.Credential{
		ClientID: "signer", KeyID: "own", PrivateKeyFile: fake.File(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))),
	}}, observe.Sinks{})
	fake.Check(t, err)
	for range 2 {
		raw, err := client.Exchange(t.Context(), exchange.Request{TrustDomain: "shop.example", SubjectToken: s.accessToken(nil), SubjectType: exchange.AccessToken, Scope: txntoken.Scope{"read"}})
		fake.Check(t, err)
		reply{Token: raw}.has(t, `{"req_wl": "signer"}`)
	}

	assert := func(changes claims) reply {
		return s.exchange("access_token", s.accessToken(nil), form{"client_assertion": s.ownToken("", claims{"iss": "signer", "sub": "signer"}.With(changes))})
	}
	assert(claims{"jti": "1"}).want(t, "")
	for _, wrong := range []claims{{"jti": "1"}, {}, {"jti": "2", "sub": "gateway"}, {"jti": "3", "aud": "other"}, {"jti": "4", "exp": fake.In(7200)}} {
		assert(wrong).want(t, reason.ClientInvalid)
	}
}

func TestAccessTokensForWorkloads(t *testing.T) {
	s := newShop(t)
	ask := func(token, name, value string) reply {
		return s.post(form{"grant_type": jwtBearer, "assertion": token, name: value})
	}
	r := ask(s.platformToken(nil), "", "").has(t, `{"iss": "`+self+`", "aud": "https://reports.example", "sub": "gateway", "client_id": "gateway", "scope": "reports"}`)
	header, _ := base64.RawURLEncoding.DecodeString(strings.Split(r.Token, ".")[0])
	if !strings.Contains(string(header), `"typ":"at+jwt"`) || r.claims(t)["jti"] == nil || !strings.Contains(r.body, `"token_type":"Bearer","expires_in":300`) {
		t.Errorf("not an RFC 9068 token: %s", header)
	}
	ask(s.platformToken(nil), "resource", "https://other.example").want(t, reason.TargetInvalid)
	ask(s.platformToken(nil), "scope", "read").want(t, reason.ScopeNotAllowed)
	ask(s.platformToken(nil), "client_assertion", "junk").want(t, reason.ClientInvalid)
	if r := ask(s.platformToken(claims{"sub": "stranger"}), "", "").want(t, reason.SubjectNotAllowed); r.Error != "invalid_grant" {
		t.Errorf("the error is %s", r.Error)
	}
}

func TestAnAgentsOwnAccessTokenStartsAChain(t *testing.T) {
	for _, entry := range []tts.Agent{{ID: "bot", ClientID: "reporter", Issuer: self}, {ID: "bot", Workload: "reporter"}} {
		s := newShop(t, func(s *shop) {
			s.config.AccessTokenIssuers = []tts.AccessTokenIssuer{{Source: keys.Source{Issuer: self}, Audiences: []string{"api"}}}
			s.config.Agents.Registry = []tts.Agent{entry}
			s.config.Workloads = append(s.config.Workloads, tts.Workload{
				ID: "reporter", Identity: tts.Identity{Issuer: s.platform.Name, Subject: "ns:shop:reporter"},
				AccessTokens: &tts.AccessTokens{Audiences: []string{"api"}, Scopes: []string{"read"}},
			})
		})
		own := s.post(form{"grant_type": jwtBearer, "assertion": s.platformToken(claims{"sub": "ns:shop:reporter"})}).want(t, "")
		s.exchange("access_token", own.Token).has(t, `{"agentic_ctx": {
			"current_actor": "bot", "originator": "bot", "chain_metadata": {"hop_count": 1, "min_assurance_level": "unverified"}}}`)
	}
}
