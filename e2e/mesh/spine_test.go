package mesh_test

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
	"time"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

const (
	txnType      = "txntoken+jwt"
	withRegistry = `
agents:
  assuranceLevels: [unverified, low, medium, high]
  registry: [{clientID: assistant, assurance: low}]
`
)

func trading() string { return "  policy: {path: " + rig.Path("policy/examples/trading") + "}\n" }

func TestOrderThroughEdgeAndHop(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS+withRegistry).Ready()
	shop := w.Shop(rig.Gateway+"  trustedProxies: 1\n", rig.Orders+trading())
	agent := rig.Bearer(w.AccessToken("user-1", "assistant", "trade.stocks"))

	seen := shop.Edge.Order(w.User(), "X-Forwarded-For: 10.0.0.66, 203.0.113.9").Allowed(t)
	rig.HasClaims(t, seen.Token(), `{"aud": "shop.example", "sub": "user-1", "scope": "trade.stocks", "req_wl": "gateway",
		"tctx": {"ticker": "MSFT", "quantity": 5}, "rctx": {"req_ip": "203.0.113.9", "authn": "urn:ietf:rfc:6749"}, "act": null, "agentic_ctx": null}`)
	if seen.Header.Get("Authorization") != "" {
		t.Error("the access token reached the service")
	}
	if again := shop.Edge.Order(w.User()).Allowed(t); again.Claims(t).Txn == seen.Claims(t).Txn {
		t.Error("two requests share a txn")
	}

	t.Run("an agent is decided on agentic_ctx", func(t *testing.T) {
		shop.Edge.Call("POST /orders/MSFT", `{"quantity": 500}`, w.User()).Allowed(t)
		shop.Edge.Call("POST /orders/MSFT", `{"quantity": 500}`, agent).Refused(t, 403, "policy_denied")
		rig.HasClaims(t, shop.Edge.Order(agent).Allowed(t).Token(),
			`{"agentic_ctx": {"current_actor": "assistant", "originator": "assistant", "chain_metadata": {"hop_count": 1, "min_assurance_level": "low"}}}`)
	})
	t.Run("a service cannot change the order", func(t *testing.T) {
		shop.Hop.Order(rig.Txn(seen.Token())).Allowed(t)
		shop.Hop.Call("POST /orders/MSFT", `{"quantity": 900}`, rig.Txn(seen.Token())).Refused(t, 403, "tctx_mismatch")
		shop.Hop.Call("POST /orders/MSFT", `{"quantity": "5"}`, rig.Txn(seen.Token())).Refused(t, 403, "tctx_mismatch")
		shop.Hop.Call("POST /orders/AAPL", `{"quantity": 5}`, rig.Txn(seen.Token())).Refused(t, 403, "tctx_mismatch")
	})
	t.Run("an access token is of no use inside", func(t *testing.T) {
		shop.Hop.Order(w.User()).Refused(t, 401, "token_missing")
		shop.Hop.Order(rig.Txn(w.AccessToken("user-1", "web", "trade.stocks"))).Refused(t, 401, "token_type")
	})
	t.Run("the hop refuses bad tokens", func(t *testing.T) {
		shop.Hop.Order(rig.Txn(w.Mint(txnType, w.OrderClaims(nil)))).Allowed(t)
		other := w.Mint(txnType, w.OrderClaims(sandbox.Claims{"sub": "other"}))
		for reason, token := range map[string]string{
			"token_expired":   w.Mint(txnType, w.OrderClaims(sandbox.Claims{"exp": time.Now().Unix() - 60})),
			"token_audience":  w.Mint(txnType, w.OrderClaims(sandbox.Claims{"aud": "bank.example"})),
			"token_type":      w.Mint("JWT", w.OrderClaims(nil)),
			"token_signature": w.Sign(w.Login.Key, txnType, w.OrderClaims(nil)),
			"token_malformed": rig.Opaque + "1",
		} {
			shop.Hop.Order(rig.Txn(token)).Refused(t, 401, reason)
		}
		spliced := other[:strings.LastIndex(other, ".")] + seen.Token()[strings.LastIndex(seen.Token(), "."):]
		shop.Hop.Order(rig.Txn(spliced)).Refused(t, 401, "token_signature")
		shop.Hop.Order(rig.Txn(seen.Token()), rig.Txn(seen.Token())).Refused(t, 401, "token_repeated")
		shop.Hop.Order(rig.Txn(w.Mint(txnType, w.OrderClaims(sandbox.Claims{"scope": "read"})))).Refused(t, 403, "scope_insufficient")
	})
	t.Run("the edge challenges", func(t *testing.T) {
		for _, c := range []struct {
			header, reason, challenge string
			status                    int
		}{
			{"X-None: 1", "token_missing", `Bearer realm="txngate", scope="trade.stocks"`, 401},
			{rig.Bearer(rig.Opaque + "1"), "token_malformed", `error="invalid_token"`, 401},
			{rig.Bearer(seen.Token()), "token_type", `error="invalid_token"`, 401},
			{rig.Bearer(w.AccessToken("user-1", "web", "read")), "scope_insufficient", `error="insufficient_scope"`, 403},
		} {
			reply := shop.Edge.Order(c.header)
			reply.Refused(t, c.status, c.reason)
			if got := reply.Header.Get("WWW-Authenticate"); !strings.Contains(got, c.challenge) || reply.Header.Get("Content-Type") != "application/problem+json" {
				t.Errorf("%s: the headers are %v", c.reason, reply.Header)
			}
		}
		shop.Edge.Call("GET /other", "", w.User()).Refused(t, 403, "no_route")
	})
}

func TestTTSDownIsADenialEvenWithFailureModeAllow(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"false", "true"} {
		w := rig.New(t)
		tts := w.StartTTS("tts", rig.TTS).Ready()
		shop := w.Shop(rig.Gateway, rig.Orders, "failure_mode_allow: false", "failure_mode_allow: "+mode)
		shop.Edge.Order(w.User()).Allowed(t)
		tts.Kill()
		shop.Edge.Order(w.User()).Refused(t, 503, "tts_unavailable")
		shop.Hop.Order(rig.Txn(w.Mint(txnType, w.OrderClaims(nil)))).Allowed(t)
		shop.Hop.Order(rig.Txn(w.Sign(w.Login.Key, txnType, w.OrderClaims(nil)))).Refused(t, 503, "keys_unavailable")
		shop.Hop.Order("X-Bytes: \xff\xfe").Refused(t, 401, "token_missing")
	}
}

func gzipped(t *testing.T, text string) string {
	t.Helper()
	var packed bytes.Buffer
	zw := gzip.NewWriter(&packed)
	_, err := zw.Write([]byte(text))
	rig.Check(t, err)
	rig.Check(t, zw.Close())
	return packed.String()
}
