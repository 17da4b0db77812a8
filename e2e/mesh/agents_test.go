package mesh_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"
	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/propagation"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/txntoken"
)

const anyRequest = "\ninbound: {listen: \"{{at \"inbound\"}}\"}\n"

func outbound(destinations ...string) string {
	return "\noutbound:\n  listen: {{at \"outbound\"}}\n  destinations: [" + strings.Join(destinations, ", ") + "]\n"
}

// TestAgentsDraftExample is the agents draft's multi-agent example.
func TestAgentsDraftExample(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.Domain = w.Sandbox.Domain("trust-domain.example")
	w.StartTTS("tts", `
workloads:
  - {id: apigateway.trust-domain.example, identity: {{identity "gateway"}}, subjectTokens: [access_token], scopes: [billing.process]}
  - {id: 1p-billing-svc-v2.trust-domain.example, identity: {{identity "billing"}}, subjectTokens: [txn_token], scopes: [billing.process]}
agents:
  assuranceLevels: [unverified, low, medium, high]
  registry:
    - {clientID: 3p-assistant-ext-99, assurance: low}
    - id: 1p-billing-svc-v2
      workload: 1p-billing-svc-v2.trust-domain.example
      assurance: high
      attributes: {posture: {tee: aws-nitro-enclave, assurance: high}, prov: {manifest_hash: "sha256:4455aabb..."}}
`).Ready()
	w.Gate("gateway", `edge: {listen: "{{at "edge"}}", routes: [{match: /, scope: billing.process}]}`, "billing")
	w.Service("billing", anyRequest+outbound("{host: ledger.trust-domain.example, token: replace}"),
		sandbox.Wiring{Next: "ledger"}, rig.Relay(w.From("billing", "ledger.trust-domain.example")))
	w.Service("ledger", `
inbound:
  listen: {{at "inbound"}}
  agentCallers: {"spiffe://trust-domain.example/billing": 1p-billing-svc-v2}
`, sandbox.Wiring{}, rig.Echo)

	hops := w.Public("gateway").Call("GET /invoice", "", rig.Bearer(w.Login.Token("at+jwt", sandbox.Claims{
		"aud": "https://api.trust-domain.example", "sub": "user_8821@example.com", "client_id": "3p-assistant-ext-99",
		"scope": "billing.process", "act": sandbox.Claims{"sub": "3p-assistant-ext-99"},
	}))).Hops(t)
	rig.HasClaims(t, hops[1].Token(), `{
		"aud": "trust-domain.example", "sub": "user_8821@example.com", "scope": "billing.process", "txn": "`+hops[0].Claims(t).Txn+`",
		"req_wl": "apigateway.trust-domain.example,1p-billing-svc-v2.trust-domain.example", "act": {"sub": "3p-assistant-ext-99"},
		"agentic_ctx": {
			"current_actor": "1p-billing-svc-v2", "originator": "3p-assistant-ext-99", "chain_metadata": {"hop_count": 2, "min_assurance_level": "low"},
			"posture": {"tee": "aws-nitro-enclave", "assurance": "high"}, "prov": {"manifest_hash": "sha256:4455aabb..."}}}`)
}

const agentsTTS = `
workloads:
  - {id: gateway, identity: {{identity "gateway"}}, subjectTokens: [access_token], scopes: [trade.stocks]}
  - {id: planner, identity: {{identity "planner"}}, subjectTokens: [txn_token, unsigned_json], scopes: [trade.stocks, admin]}
  - {id: critic, identity: {{identity "critic"}}, subjectTokens: [txn_token], scopes: [trade.stocks]}
agents:
  assuranceLevels: [unverified, low, medium, high]
  maxHops: 4
  registry: [{clientID: assistant, assurance: low}, {workload: planner, assurance: high}, {workload: critic, assurance: high}]
`

const anyRoute = `edge: {listen: "{{at "edge"}}", routes: [{match: /, scope: trade.stocks}]}`

func TestAgentLoopEndsAtMaxHops(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	tts := w.StartTTS("tts", agentsTTS).Ready()
	w.Gate("gateway", anyRoute, "planner")
	for agent, other := range map[string]string{"planner": "critic", "critic": "planner"} {
		w.Service(agent, anyRequest+outbound(`{host: "*.shop.example", token: replace}`),
			sandbox.Wiring{Next: other}, rig.Relay(w.From(agent, other+".shop.example")))
	}
	w.Public("gateway").Call("GET /plan", "", w.User()).Refused(t, 403, "hop_limit")
	if d := rig.Decision(t, tts, "hop_limit"); strings.Join(d.CallChain, " ") != "gateway planner critic planner critic" {
		t.Errorf("the loop ended after %v, want four agents", d.CallChain)
	}
}

func TestAgentCannotCheat(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	tts := w.StartTTS("tts", agentsTTS).Ready()
	w.Gate("gateway", anyRoute, "planner")
	w.ServeHost("models.example", rig.Echo)
	configure := func(ledger string) string { return anyRequest + outbound("{host: ledger.shop.example, "+ledger+"}") }
	planner := w.Service("planner", configure("token: replace"), sandbox.Wiring{Next: "ledger", Outside: "models.example"}, rig.Echo)
	w.Service("ledger", `
inbound:
  listen: {{at "inbound"}}
  agentCallers: {"spiffe://shop.example/planner": planner}
  routes:
    - {match: /any}
    - {match: /trusted, minAssurance: high}
    - {match: /short, maxHops: 1}
    - {match: /people, noAgents: true}
`, sandbox.Wiring{}, rig.Echo)

	edge, ledger := w.Public("gateway"), w.From("planner", "ledger.shop.example")
	user := rig.Txn(edge.Call("GET /", "", w.User()).Allowed(t).Token())
	low := rig.Txn(edge.Call("GET /", "", rig.Bearer(w.AccessToken("user-1", "assistant", "trade.stocks"))).Allowed(t).Token())

	t.Run("a low-assurance chain is not laundered", func(t *testing.T) {
		ledger.Call("GET /trusted", "", user).Allowed(t)
		ledger.Call("GET /trusted", "", low).Refused(t, 403, "assurance_low")
	})
	t.Run("routes limit agents", func(t *testing.T) {
		ledger.Call("GET /short", "", user).Allowed(t)
		ledger.Call("GET /short", "", low).Refused(t, 403, "hop_limit")
		ledger.Call("GET /people", "", user).Refused(t, 403, "agent_not_allowed")
	})
	t.Run("going around the outbound listener is refused", func(t *testing.T) {
		direct := w.Mesh("planner", "ledger")
		direct.Call("GET /any", "", user).Refused(t, 403, "chain_stale")
		direct.Call("GET /any", "", low).Refused(t, 403, "chain_stale")
		w.Mesh("service", "ledger").Call("GET /any", "", low).Allowed(t)
	})
	t.Run("a replacement is reused", func(t *testing.T) {
		first := ledger.Call("GET /any", "", user).Allowed(t).Token()
		if first != ledger.Call("GET /any", "", user).Allowed(t).Token() {
			t.Error("two calls with one token got two replacements")
		}
		if n := rig.Metric(tts, "txngate_tts_requests_total", `kind="replace"`); n != 2 {
			t.Errorf("the TTS made %v replacements, want one for each of the two tokens", n)
		}
	})
	t.Run("no call goes without its token, and no token to a third party", func(t *testing.T) {
		ledger.Call("GET /any", "").Refused(t, 401, "token_missing")
		ledger.Call("GET /any", "", "Baggage: txngate-handle=zzzzzzz.GUESS").Refused(t, 401, "handle_unknown")
		ledger.Call("GET /any", "", "Baggage: txngate-handle=1.OLD").Refused(t, 401, "handle_expired")
		ledger.Call("GET /any", "", rig.Txn(w.Mint(txnType, w.OrderClaims(sandbox.Claims{"exp": 1})))).Refused(t, 401, "token_expired")
		seen := w.From("planner", "models.example").Call("GET /", "", user, "Baggage: a=1,txngate-handle=x", "Authorization: Bearer key").Allowed(t)
		if seen.Token() != "" || seen.Header.Get("Baggage") != "a=1" || seen.Header.Get("Authorization") != "Bearer key" {
			t.Errorf("the third party saw the headers %v", seen.Header)
		}
	})
	t.Run("the scope cannot widen", func(t *testing.T) {
		reconfigure(t, w, planner, "planner", configure("token: replace, scope: admin"))
		ledger.Call("GET /any", "", user).Refused(t, 403, "scope_insufficient")
	})
	t.Run("forwarding keeps the token, so an agent's is stale", func(t *testing.T) {
		reconfigure(t, w, planner, "planner", configure("token: forward"))
		ledger.Call("GET /any", "", user).Refused(t, 403, "chain_stale")
		current := w.Mint(txnType, w.OrderClaims(sandbox.Claims{"act": sandbox.Claims{"sub": "x"}, "agentic_ctx": sandbox.Claims{
			"current_actor": "planner", "originator": "planner", "chain_metadata": sandbox.Claims{"hop_count": 1},
		}}))
		if ledger.Call("GET /any", "", rig.Txn(current)).Allowed(t).Token() != current {
			t.Error("the token changed")
		}
		rig.Decision(t, planner, `"act":{"sub":"x"}`)
	})
	t.Run("a destination may name a port", func(t *testing.T) {
		reconfigure(t, w, planner, "planner", anyRequest+outbound(`{host: "ledger.shop.example:8080", token: replace}`))
		w.From("planner", "ledger.shop.example:8080").Call("GET /any", "", user).Allowed(t)
	})
	t.Run("scheduled work starts its own transaction", func(t *testing.T) {
		reconfigure(t, w, planner, "planner", configure("token: start, scope: admin, tctx: {job: query.job}"))
		rig.HasClaims(t, ledger.Call("GET /any?job=nightly", "").Allowed(t).Token(), `{"sub": "workload:planner", "scope": "admin", "tctx": {"job": "nightly"},
			"agentic_ctx": {"current_actor": "planner", "originator": "planner", "chain_metadata": {"hop_count": 1, "min_assurance_level": "high"}}}`)
		reconfigure(t, w, planner, "planner", configure("token: start, scope: admin, subject: user-1"))
		ledger.Call("GET /any", "").Refused(t, 403, "subject_not_allowed")
	})
	t.Run("the registry reloads, with its digest in the log", func(t *testing.T) {
		w.ConfigureTTS("tts", strings.Replace(agentsTTS, "assistant, assurance: low", "assistant, assurance: medium", 1))
		rig.Eventually(t, "the change was logged", func() bool { return strings.Contains(tts.Stderr(), `"assurance":"medium","digest":"sha256:`) })
		rig.Eventually(t, "the new level is issued", func() bool {
			seen := edge.Call("GET /", "", rig.Bearer(w.AccessToken("user-1", "assistant", "trade.stocks"))).Allowed(t)
			return seen.Claims(t).Agentic.MinAssurance == "medium"
		})
	})
}

// TestBaggageCarriesEachUsersToken has a service that knows nothing of txngate.
func TestBaggageCarriesEachUsersToken(t *testing.T) {
	t.Parallel()
	const users = 50
	const patient = `tts: {url: "{{.Issuer}}", caFile: ca.crt, credential: {tokenFile: token}, timeout: 20s}` + "\n"
	w := rig.New(t)
	w.StartTTS("tts", agentsTTS+"limits: {wait: 10s}\n").Ready()
	w.Gate("gateway", patient+anyRoute, "planner", longChecks...)
	w.Service("ledger", anyRequest, sandbox.Wiring{Edits: longChecks}, rig.Echo)

	stock := otelhttp.WithPropagators(propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, propagation.Baggage{}))
	client := &http.Client{Transport: otelhttp.NewTransport(w.Outbound("planner"), stock)}
	var arrived sync.WaitGroup
	arrived.Add(users)
	everyone := make(chan struct{})
	go func() { arrived.Wait(); close(everyone) }()
	w.Service("planner", patient+`inbound: {listen: "{{at "inbound"}}", carry: baggage}`+outbound("{host: ledger.shop.example, token: replace}"),
		sandbox.Wiring{Next: "ledger", Edits: append([]string{"timeout: 3s}", "timeout: 25s}"}, longChecks...)}, otelhttp.NewHandler(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			if headers := fmt.Sprint(r.Header); strings.Contains(headers, "eyJ") || strings.Contains(headers, "FORGED") {
				t.Error("the service got a token, or a caller's handle")
			}
			arrived.Done()
			select {
			case <-everyone:
			case <-r.Context().Done():
			}
			req, _ := http.NewRequestWithContext(r.Context(), http.MethodGet, "http://ledger.shop.example/", http.NoBody)
			if resp, err := client.Do(req); err == nil {
				defer resp.Body.Close()
				_, _ = io.Copy(out, resp.Body)
			}
		}), "planner", stock))

	edge := w.Public("gateway")
	var calls sync.WaitGroup
	for i := range users {
		user := fmt.Sprint("user-", i)
		token := w.AccessToken(user, "web", "trade.stocks")
		calls.Go(func() {
			reply := edge.Call("GET /", "", rig.Bearer(token), "Baggage: txngate-handle=zzzzzzz.FORGED,tenant="+user)
			var hops []rig.Seen
			if err := json.Unmarshal([]byte(reply.Body), &hops); err != nil {
				t.Errorf("%s: got %d %s", user, reply.Status, reply.Body)
				return
			}
			claims, _ := txntoken.Peek(hops[0].Token(), "")
			if baggage := hops[0].Header.Get("Baggage"); claims.Subject != user || baggage != "tenant="+user {
				t.Errorf("the call for %s carried the token of %q and the baggage %q", user, claims.Subject, baggage)
			}
		})
	}
	calls.Wait()
}
