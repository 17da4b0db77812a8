package mesh_test

import (
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/keys"
)

func TestFaultIdentityProviderDown(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	other := w.NewIssuer("other")
	w.Login.Down.Store(true)
	tts := w.StartTTS("tts", rig.TTS+`
accessTokenIssuers:
  - {issuer: "{{.Login.URL}}", audiences: ["https://api.shop.example"], subjectPrefix: "a:", keyRefresh: 200ms, keyMaxStale: 4s}
  - {issuer: "`+other.URL+`", audiences: [api], subjectPrefix: "b:"}
`).Ready()
	shop := w.Shop(rig.Gateway, rig.Orders, failOpen...)
	traffic := orders(w, shop.Edge)
	traffic.Await("503 issuer_unavailable")
	shop.Edge.Order(rig.Bearer(other.Token("", sandbox.Claims{"aud": "api", "sub": "x", "scope": "trade.stocks"}))).Allowed(t)

	w.Login.Down.Store(false)
	traffic.Await("200")
	failures := rig.Metric(tts, "txngate_key_fetches_total", `result="error"`)
	w.Login.Down.Store(true)
	rig.Eventually(t, "a fetch failed", func() bool { return rig.Metric(tts, "txngate_key_fetches_total", `result="error"`) > failures })
	shop.Edge.Order(w.User()).Allowed(t) // by the stale keys
	traffic.Await("503 issuer_unavailable")
	w.Login.Down.Store(false)
	traffic.Await("200")
	traffic.Only("200", "503 issuer_unavailable")
}

const quickKeys = `tts: {url: "{{.Issuer}}", caFile: ca.crt, keyRefresh: 200ms, keyMaxStale: 2s}`

func TestFaultKeyEndpointDownAndKeyWithdrawn(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	sidecar := w.StartSidecar("orders", quickKeys+rig.Orders)
	sidecar.Await(sandbox.Listens(w.At("orders", "inbound")))
	w.StartProxy("orders", sandbox.Wiring{Edits: failOpen}, rig.Echo)
	hop := w.Mesh("peer", "orders")
	traffic := hopOrders(w, hop)
	traffic.Await("503 keys_unavailable")
	if reply := rig.Admin(sidecar).Call("GET /readyz", ""); reply.Status != 503 {
		t.Errorf("without keys, readiness is %d", reply.Status)
	}
	tts := w.StartTTS("tts", rig.TTS).Ready()
	traffic.Await("200")
	tts.Kill()
	traffic.Await("503 keys_unavailable")
	w.StartTTS("tts", rig.TTS).Ready()
	traffic.Await("200")

	leaked, err := keys.List(w.Keys)
	rig.Check(t, err)
	rig.Check(t, keys.Rotate(w.Keys, "", 0))
	rig.Check(t, os.Remove(leaked[0].File))
	traffic.Await("401 token_signature") // although the token has been cached all along
	hop.Order(rig.Txn(w.Mint(txnType, w.OrderClaims(nil)))).Allowed(t)
	traffic.Only("200", "503 keys_unavailable", "401 token_signature")
}

func TestFaultCredentialsRotate(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	tts := w.StartTTS("tts", `
workloads:
  - {id: old, identity: {{identity "gateway"}}, subjectTokens: [access_token], scopes: [trade.stocks]}
  - {id: new, identity: {{identity "renewed"}}, subjectTokens: [access_token], scopes: [trade.stocks]}
  - {id: by-certificate, identity: {dnsName: renewed.shop.example}, subjectTokens: [access_token], scopes: [trade.stocks]}
`).Ready()
	shop := w.Shop(rig.Gateway, rig.Orders, failOpen...)
	traffic := orders(w, shop.Edge)
	traffic.Await("200")

	w.Write("shop.example/gateway/token", w.WorkloadToken("renewed"))
	rig.Decision(t, tts, `"caller":"new"`)

	renewed := w.CA.Issue("shop.example/tts")
	rig.Eventually(t, "the service shows its new certificate", func() bool {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, w.Issuer, http.NoBody)
		resp, err := w.Client().Do(req)
		rig.Check(t, err)
		defer resp.Body.Close()
		return resp.TLS.PeerCertificates[0].Equal(renewed.Leaf)
	})
	traffic.Await("200")
	traffic.Only("200")

	reconfigure(t, w, shop.Gateway, "gateway", `tts: {url: "{{.Issuer}}", caFile: ca.crt, credential: {certFile: tls.crt, keyFile: tls.key}}`+rig.Gateway)
	traffic = orders(w, shop.Edge)
	traffic.Await("503 tts_refused") // its certificate has another name so far
	w.CA.Issue("shop.example/gateway", "renewed.shop.example")
	traffic.Await("200")
	traffic.Only("200", "503 tts_refused")
}

func TestFaultClocksApart(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	shop := w.Shop(rig.Gateway, rig.Orders, failOpen...)
	issued := func(ahead int64) (txnToken, accessToken string) {
		times := sandbox.Claims{"iat": time.Now().Unix() + ahead, "exp": time.Now().Unix() + ahead + 60}
		txnToken = w.Mint(txnType, w.OrderClaims(times))
		times["aud"], times["sub"], times["scope"] = "https://api.shop.example", "user-1", "trade.stocks"
		return rig.Txn(txnToken), rig.Bearer(w.Login.Token("at+jwt", times))
	}
	txn, access := issued(8)
	shop.Hop.Order(txn).Allowed(t)
	slightly := access
	txn, access = issued(120)
	far := access
	traffic := rig.Steady(t, func() rig.Reply { return shop.Edge.Order(slightly) }, func() rig.Reply { return shop.Edge.Order(far) })
	traffic.Await("200")
	traffic.Only("200")
	shop.Hop.Order(txn).Refused(t, 401, "token_not_yet_valid")
	shop.Edge.Order(access).Refused(t, 401, "token_not_yet_valid")
	txn, access = issued(-61)
	shop.Hop.Order(txn).Allowed(t)
	shop.Edge.Order(access).Refused(t, 401, "token_expired") // a subject token gets no allowance
	txn, _ = issued(-75)
	shop.Hop.Order(txn).Refused(t, 401, "token_expired")
}
