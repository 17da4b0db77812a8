package txntoken_test

import (
	"flag"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

var levels = txntoken.Levels{"unverified", "low", "medium", "high"}

func rank(level string) int { return max(0, slices.Index(levels, level)) }

func TestReplacementProperties(t *testing.T) {
	fake.Check(t, flag.Set("rapid.seed", "1"))
	key := fake.Key(t, "k")
	first := fake.Sign(t, key, typ, valid().With(claims{"scope": "a b c", "act": claims{"sub": "x"}, "tctx": claims{"n": 1}, "rctx": claims{"ip": "::1"}}))
	fixed := func(c txntoken.Claims) string {
		return fake.JSON(t, []any{c.Txn, c.Subject, c.Audience, c.Actor, c.TransactionContext, c.RequesterContext, c.Start().Unix()})
	}
	rapid.Check(t, func(rt *rapid.T) {
		rules := txntoken.Rules{
			Lifetime: time.Minute, MaxAge: time.Duration(rapid.IntRange(30, 200).Draw(rt, "maxAge")) * time.Second, Levels: levels,
			MaxReplacements: rapid.IntRange(1, 8).Draw(rt, "maxReplacements"), MaxHops: rapid.IntRange(1, 5).Draw(rt, "maxHops"),
			Shape: rapid.SampledFrom([]txntoken.Shape{txntoken.Shape02, txntoken.Shape03}).Draw(rt, "shape"),
		}
		raw, agents := first, []*txntoken.Agent{}
		for range 12 {
			old, err := verifierOf(key).Verify(t.Context(), raw)
			fake.Check(t, err)
			was := old.Claims()
			by := txntoken.Requester{Workload: rapid.StringMatching(`[a-z]{1,3}`).Draw(rt, "workload")}
			if rapid.Bool().Draw(rt, "agent") {
				by.Agent = &txntoken.Agent{AgentRef: txntoken.AgentRef{ID: by.Workload}, Assurance: rapid.SampledFrom(append(levels, "", "supreme")).Draw(rt, "level")}
			}
			scope := txntoken.Scope(rapid.SliceOfNDistinct(rapid.SampledFrom([]string{"a", "a", "b", "c", "d"}), 1, 2, rapid.ID).Draw(rt, "scope"))
			now, err := rules.Replace(old, by, scope, time.Now())

			widens := slices.ContainsFunc(scope, func(s string) bool { return !slices.Contains(was.Scope, s) })
			if mustFail := widens || len(was.CallChain) > rules.MaxReplacements || by.Agent != nil && len(agents) == rules.MaxHops; mustFail != (err != nil) {
				rt.Fatalf("got %v; a refusal was due: %v", err, mustFail)
			} else if mustFail {
				continue
			}
			if by.Agent != nil {
				agents = append(agents, by.Agent)
			}
			if fixed(now) != fixed(was) || !slices.Equal(now.CallChain, append(was.CallChain, by.Workload)) || now.Expiry.After(now.Start().Add(rules.MaxAge)) {
				rt.Fatalf("%+v became %+v", was, now)
			}
			checkChain(rt, now.Agentic, agents)
			raw, err = txntoken.Sign(now, key)
			fake.Check(t, err)
		}
	})
}

func checkChain(rt *rapid.T, chain *txntoken.AgenticContext, agents []*txntoken.Agent) {
	if len(agents) == 0 {
		if chain != nil {
			rt.Fatalf("a chain without agents: %+v", chain)
		}
		return
	}
	lowest := slices.MinFunc(agents, func(a, b *txntoken.Agent) int { return rank(a.Assurance) - rank(b.Assurance) })
	if chain.Originator.ID != agents[0].ID || chain.CurrentActor.ID != agents[len(agents)-1].ID ||
		chain.HopCount != len(agents) || chain.MinAssurance != levels[rank(lowest.Assurance)] {
		rt.Fatalf("after %d agents the chain is %+v", len(agents), chain)
	}
}

func TestReplacementEnds(t *testing.T) {
	key := fake.Key(t, "k")
	rules := txntoken.Rules{Lifetime: time.Minute, MaxAge: 5 * time.Minute, MaxReplacements: 2, MaxHops: 1}
	for _, c := range []struct {
		change claims
		want   reason.Code
	}{
		{nil, ""},
		{claims{"exp": fake.In(-1)}, reason.TokenExpired}, // which a hop would still take
		{claims{"txn_iat": fake.In(-301)}, reason.TransactionTooOld},
		{claims{"req_wl": "a,b,c"}, reason.ReplacementLimit},
		{claims{"req_wl": "partner:p:a,partner:p:b,c", "txn_origin": "p"}, ""},
		{claims{"scope": "b"}, reason.ScopeInsufficient},
	} {
		old, err := verifierOf(key).Verify(t.Context(), fake.Sign(t, key, typ, valid().With(c.change)))
		fake.Check(t, err)
		_, err = rules.Replace(old, txntoken.Requester{Workload: "w"}, txntoken.Scope{"a"}, time.Now())
		fake.Want(t, err, c.want)
	}
}
