package mesh_test

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

// A tap ends TLS at a boundary, and keeps every byte that passes either way.
type tap struct {
	mu    sync.Mutex
	bytes bytes.Buffer
}

func (tp *tap) Write(p []byte) (int, error) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	return tp.bytes.Write(p)
}

func (tp *tap) listen(w *rig.World, address, host string, dial func() (net.Conn, error)) {
	listener, err := tls.Listen("tcp", address, &tls.Config{Certificates: []tls.Certificate{*w.CA.Issue("tap/"+host, host)}, MinVersion: tls.VersionTLS12})
	rig.Check(w.T, err)
	w.T.Cleanup(func() { _ = listener.Close() })
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(io.MultiWriter(tp, to), from)
		_, _ = to.Close(), from.Close()
	}
	go func() {
		for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
			if inner, err := dial(); err == nil {
				go pipe(inner, outer)
				go pipe(outer, inner)
			} else {
				_ = outer.Close() // or a key fetch made before the far side is up would hang
			}
		}
	}()
}

var jwtPattern = regexp.MustCompile(`eyJ[\w-]+\.eyJ[\w-]+\.[\w-]+`)

// opened returns all that crossed, and the decoded parts of each JWT in it by their typ.
func (tp *tap) opened() (text string, tokens map[string]string) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	text, tokens = tp.bytes.String(), map[string]string{}
	for _, token := range jwtPattern.FindAllString(text, -1) {
		header, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[0])
		_, typ, _ := strings.Cut(string(header), `"typ":"`)
		tokens[strings.TrimSuffix(typ, `"}`)] = token
		text += string(header) + rig.Payload(token)
	}
	return text, tokens
}

const (
	appendixTCtx = `{"action": "BUY", "ticker": "MSFT", "quantity": "100", "customer_type": {"geo": "US", "level": "VIP"}}`
	appendixRCtx = `{"req_ip": "69.151.72.123", "authn": "urn:ietf:rfc:6749"}`
	appendixBody = `{"action": "BUY", "quantity": "100"}`
)

// twoDomains is the cross-domain draft's appendix, with one member that must stay at home.
type twoDomains struct {
	one, two *rig.World
	home     *sandbox.Process // domain one's token service
	tap      *tap
}

func pair(t *testing.T, action, send string) twoDomains {
	t.Helper()
	w := rig.New(t)
	d := twoDomains{one: &rig.World{Domain: w.Sandbox.Domain("domain1.example"), T: t}, two: &rig.World{Domain: w.Sandbox.Domain("domain2.example"), T: t}, tap: new(tap)}
	public, behind := d.two.At("endpoint", "public"), d.two.At("tts", "behind")
	d.tap.listen(w, w.Address("endpointb.domain2.example"), "endpointb.domain2.example", func() (net.Conn, error) {
		return new(net.Dialer).DialContext(t.Context(), "tcp", public)
	})
	d.tap.listen(w, d.two.At("tts", "listen"), "tts.domain2.example", func() (net.Conn, error) {
		return new(net.Dialer).DialContext(t.Context(), "tcp", behind)
	})

	d.home = d.one.StartTTS("tts", `
policy: {path: `+w.Write("issuance.rego", `package txngate
allow := {"allowed": true, "tctx": {"customer_type": {"geo": "US", "level": "VIP"}, "margin": "kept-at-home"}}`)+`}
workloads:
  - {id: apigateway.domain1.example, identity: {{identity "gateway"}}, subjectTokens: [access_token], scopes: [trade.stocks]}
  - {id: workload_a, identity: {{identity "a"}}, scopes: [trade.stocks]}
partners:
  - {trustDomain: domain2.example, issuer: "{{tts "domain2.example"}}", caFile: ca.crt, send: {workloads: [workload_a], scopes: [trade.stocks], `+send+`}}
`).Ready()
	d.two.StartTTS("tts", `
listen: {{at "behind"}}
# tls: the tap ends it
workloads:
  - {id: endpoint_b, identity: {{identity "endpoint"}}, subjectTokens: [access_token, grant], scopes: [trade.stocks]}
partners:
  - trustDomain: domain1.example
    issuer: {{tts "domain1.example"}}
    caFile: ca.crt
    accept: {scopes: {trade.stocks: trade.stocks}, tctx: [action, ticker, quantity, customer_type], rctx: [req_ip, authn]}
`).Ready()

	const values = "tctx: {action: body.action, ticker: path.ticker, quantity: body.quantity}"
	d.one.Gate("gateway", `edge: {listen: "{{at "edge"}}", trustedProxies: 1, routes: [{match: "POST /orders/{ticker}", scope: trade.stocks, `+values+`}]}`, "a")
	d.one.Service("a", anyRequest+outbound("{host: endpointb.domain2.example, partner: domain2.example, "+action+"}"),
		sandbox.Wiring{Outside: "endpointb.domain2.example"}, rig.Relay(d.one.From("a", "endpointb.domain2.example")))

	// Domain two's own calls do not cross the boundary, and its service does not answer with its token.
	inside := fmt.Sprintf("tts: {tokenEndpoint: http://%s/token, jwksURI: http://%[1]s/.well-known/jwks.json, credential: {tokenFile: token}}\n", behind)
	d.two.Gate("endpoint", inside+`
edge:
  listen: {{at "edge"}}
  routes:
    - {match: "POST /orders/{ticker}", scope: trade.stocks, partners: [domain1.example], `+values+`}
    - {match: POST /orders/local/only, scope: trade.stocks}
`, "b")
	d.two.Service("b", inside+`inbound: {listen: "{{at "inbound"}}", policy: {path: `+w.Write("origin.rego", `package txngate
allow if data.txngate.txn.partner == "domain1.example"`)+`}}`, sandbox.Wiring{}, rig.Echo)
	return d
}

// order returns the two domains' Txn-Tokens, and the JWTs that crossed.
func (d twoDomains) order(t *testing.T, secrets ...string) (first, second string, crossed map[string]string) {
	t.Helper()
	hops := d.one.Public("gateway").Call("POST /orders/MSFT", appendixBody,
		rig.Bearer(d.one.AccessToken("john_doe@a.org", "web", "trade.stocks")), "X-Forwarded-For: 69.151.72.123").Hops(t)
	first, second = hops[0].Token(), hops[1].Token()
	text, crossed := d.tap.opened()
	// The test's own service answers with the token that it saw, which domain one then relays.
	text = strings.NewReplacer(second, "", rig.Payload(second), "").Replace(text)
	for _, secret := range append(secrets, first[strings.LastIndex(first, "."):], rig.Payload(first), "kept-at-home", "margin") {
		if strings.Contains(text, secret) {
			t.Errorf("%.40q crossed the boundary", secret)
		}
	}
	if hops[1].Header.Get("Txn-Jag")+hops[1].Header.Get("Authorization") != "" {
		t.Error("the partner's credential reached the service")
	}
	rig.HasClaims(t, second, `{"aud": "domain2.example", "txn": "`+hops[0].Claims(t).Txn+`", "sub": "partner:domain1.example:john_doe@a.org",
		"scope": "trade.stocks", "txn_origin": "domain1.example", "tctx": `+appendixTCtx+`, "rctx": `+appendixRCtx+`}`)
	return first, second, crossed
}

func TestCrossDomainModeA(t *testing.T) {
	t.Parallel()
	d := pair(t, `token: accessToken, authorizationServer: {url: "{{tts "domain2.example"}}", caFile: ca.crt}`,
		"callChain: full, tctx: [action, ticker, quantity], rctx: [authn], encrypt: {tctx: [customer_type], rctx: [req_ip]}")
	first, second, crossed := d.order(t, "69.151.72.123", `"level"`, `"VIP"`, "customer_type")

	for _, token := range []string{crossed["txn-jag+jwt"], crossed["at+jwt"]} {
		rig.HasClaims(t, token, `{"sub": "john_doe@a.org", "scope": "trade.stocks", "req_wl": "apigateway.domain1.example,workload_a",
			"tctx": {"action": "BUY", "ticker": "MSFT", "quantity": "100"}, "rctx": {"authn": "urn:ietf:rfc:6749"}}`)
	}
	rig.HasClaims(t, crossed["txn-jag+jwt"], `{"iss": "`+d.one.Issuer+`", "aud": "`+d.two.Issuer+`"}`)
	rig.HasClaims(t, second, `{"req_wl": "partner:domain1.example:apigateway.domain1.example,partner:domain1.example:workload_a,endpoint_b"}`)

	partner := d.one.From("a", "endpointb.domain2.example")
	partner.Call("POST /orders/local/only", "{}", rig.Txn(first)).Refused(t, 403, "partner_not_allowed")
	partner.Call("POST /orders/MSFT", `{"action": "BUY", "quantity": "900"}`, rig.Txn(first)).Refused(t, 403, "tctx_mismatch")
}

func TestCrossDomainModeB(t *testing.T) {
	t.Parallel()
	d := pair(t, "token: grant", "tctx: [action, ticker, quantity, customer_type], rctx: [req_ip, authn]")
	first, second, crossed := d.order(t, "apigateway")

	grant := crossed["txn-jag+jwt"]
	rig.HasClaims(t, grant, `{"aud": "`+d.two.Issuer+`", "sub": "john_doe@a.org", "scope": "trade.stocks", "req_wl": "workload_a",
		"tctx": `+appendixTCtx+`, "rctx": `+appendixRCtx+`}`)
	rig.HasClaims(t, second, `{"req_wl": "partner:domain1.example:workload_a,endpoint_b"}`)
	if withheld := rig.Decision(t, d.home, `"route":"grant"`).Withheld; strings.Join(withheld, " ") != "tctx.margin req_wl" {
		t.Errorf("the log names %v as withheld", withheld)
	}

	edge := d.two.Public("endpoint")
	send := func(headers ...string) rig.Reply { return edge.Call("POST /orders/MSFT", appendixBody, headers...) }
	mint := func(changes sandbox.Claims) string {
		claims := d.one.OrderClaims(changes)
		delete(claims, "tctx")
		return "Txn-JAG: " + d.one.Mint("txn-jag+jwt", claims)
	}
	send(mint(sandbox.Claims{"iss": d.one.Issuer, "aud": d.two.Issuer})).Allowed(t)
	send(mint(sandbox.Claims{"iss": "https://tts.stranger.example", "aud": d.two.Issuer})).Refused(t, 403, "partner_unknown")
	send(mint(sandbox.Claims{"iss": d.one.Issuer, "aud": "https://tts.domain3.example"})).Refused(t, 401, "grant_audience")
	send(mint(sandbox.Claims{"iss": d.one.Issuer, "aud": d.two.Issuer, "exp": 1})).Refused(t, 401, "grant_expired")
	send("Txn-JAG: "+grant).Refused(t, 401, "grant_replayed")
	send("Txn-JAG: "+first).Refused(t, 401, "token_type")
	send(rig.Bearer(grant)).Refused(t, 401, "grant_misplaced")
	send("Txn-JAG: "+grant, d.two.User()).Refused(t, 400, "credentials_conflict")
	d.two.Mesh("peer", "b").Order(rig.Txn(grant)).Refused(t, 401, "grant_misplaced")
}
