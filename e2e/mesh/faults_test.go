package mesh_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/keys"
)

// failOpen makes any gRPC error or time-out of ours show as a wrong allow.
var failOpen = []string{"failure_mode_allow: false", "failure_mode_allow: true"}

// orders sends a user's orders, and others with a token that no issuer signed.
func orders(w *rig.World, edge rig.Endpoint) *rig.Traffic {
	user := w.User()
	forged := rig.Bearer(w.Sign(w.Platform.Key, "at+jwt", sandbox.Claims{
		"iss": w.Login.URL, "aud": "https://api.shop.example", "sub": "x", "scope": "trade.stocks", "exp": time.Now().Unix() + 3600,
	}))
	return rig.Steady(w.T, func() rig.Reply { return edge.Order(user) }, func() rig.Reply { return edge.Order(forged) })
}

func hopOrders(w *rig.World, hop rig.Endpoint) *rig.Traffic {
	token := rig.Txn(w.Mint(txnType, w.OrderClaims(nil)))
	return rig.Steady(w.T, func() rig.Reply { return hop.Order(token) }, func() rig.Reply { return hop.Call("POST /orders/MSFT", `{"quantity": 6}`, token) })
}

const unavailable = "503 tts_unavailable"

func TestFaultTTSKilledOrHung(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	tts := w.StartTTS("tts", rig.TTS).Ready()
	traffic := orders(w, w.Shop(rig.Gateway, rig.Orders, failOpen...).Edge)
	traffic.Await("200")

	tts.Signal(syscall.SIGSTOP)
	traffic.Await(unavailable)
	tts.Signal(syscall.SIGCONT)
	traffic.Await("200")

	tts.Kill()
	traffic.Await(unavailable)
	w.StartTTS("tts", rig.TTS).Ready()
	traffic.Await("200")
	traffic.Only("200", unavailable)
}

// interpose puts a handler between the gateway and the token service, and
// returns the gateway's configuration.
func interpose(w *rig.World, handler func(w http.ResponseWriter, r *http.Request, pass func())) string {
	tts := rig.Endpoint{Client: w.Client(), URL: w.Issuer}
	w.Serve("between", nil, http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		handler(out, r, func() {
			reply := tts.Call("POST /token", string(body), "Content-Type: "+r.Header.Get("Content-Type"))
			out.WriteHeader(reply.Status)
			fmt.Fprint(out, reply.Body)
		})
	}))
	return "tts: {tokenEndpoint: http://" + w.Address("between") + "/token, credential: {tokenFile: token}, timeout: 20s}\n" + rig.Gateway
}

func TestFaultTTSSlowOrGarbage(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	var fault atomic.Value
	fault.Store("")
	gateway := interpose(w, func(out http.ResponseWriter, r *http.Request, pass func()) {
		switch answer, _ := fault.Load().(string); answer {
		case "slow":
			time.Sleep(200 * time.Millisecond)
			pass()
		case "":
			pass()
		case "silent": // for longer than Envoy waits, so only our answer before its deadline keeps the door shut
			<-r.Context().Done()
		default:
			fmt.Fprint(out, answer)
		}
	})
	traffic := orders(w, w.Shop(gateway, rig.Orders, failOpen...).Edge)
	for _, garbage := range []string{"<html>" + rig.Opaque, `{"access_token": "x", "issued_token_type": "urn:ietf:params:oauth:token-type:txn_token"}`, "silent"} {
		fault.Store(garbage)
		traffic.Await(unavailable)
		fault.Store("slow")
		traffic.Await("200")
	}
	traffic.Only("200", unavailable)
}

// balance spreads connections over replicas, as a Kubernetes Service does.
func balance(w *rig.World, address string, replicas ...string) {
	listener, err := new(net.ListenConfig).Listen(w.T.Context(), "tcp", address)
	rig.Check(w.T, err)
	w.T.Cleanup(func() { _ = listener.Close() })
	pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	go func() {
		next := 0
		for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
			for range replicas {
				next++
				if inner, err := new(net.Dialer).DialContext(w.T.Context(), "tcp", replicas[next%len(replicas)]); err == nil {
					go pipe(inner, outer)
					go pipe(outer, inner)
					break
				}
			}
		}
	}()
}

func TestFaultTwoReplicasRotateAndOneDies(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	a, b := w.StartTTS("a", rig.TTS).Ready(), w.StartTTS("b", rig.TTS).Ready()
	balance(w, w.At("tts", "listen"), w.At("a", "listen"), w.At("b", "listen"))
	shop := w.Shop(rig.Gateway, rig.Orders, failOpen...)
	traffic := orders(w, shop.Edge)
	rig.Eventually(t, "both replicas issue", func() bool {
		var burst sync.WaitGroup // so that the edge opens several connections
		for range 8 {
			user := w.User()
			burst.Go(func() { shop.Edge.Order(user) })
		}
		burst.Wait()
		return rig.Metric(a, `result="allow"`) > 0 && rig.Metric(b, `result="allow"`) > 0
	})
	old := shop.Edge.Order(w.User()).Allowed(t).Token()

	rig.Run(t, rig.Txngate, "keys", "rotate", w.Keys, "--alg", "EdDSA", "--publish-for", "2s")
	header := func(token string) string { return strings.Split(token, ".")[0] }
	rig.Eventually(t, "the new key signs", func() bool { return header(shop.Edge.Order(w.User()).Allowed(t).Token()) != header(old) })
	traffic.Await("200")
	shop.Hop.Order(rig.Txn(old)).Allowed(t)

	a.Kill()
	traffic.Await("200")
	traffic.Only("200")
}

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

func TestFaultBrokenFilesAndManyReloads(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	policy := func(limit int) {
		w.Write("policies/p.rego", fmt.Sprint("package txngate\nallow := input.token.tctx.quantity <= ", limit))
	}
	policy(10)
	config := rig.Orders + "  policy: {path: " + filepath.Join(w.Dir, "policies") + "}\n"
	shop := w.Shop(rig.Gateway, config, failOpen...)
	edge, hop := orders(w, shop.Edge), hopOrders(w, shop.Hop)

	for i := range 100 {
		policy(10 + i)
		reconfigure(t, w, shop.Orders, "orders", config)
		if i%10 == 0 {
			reconfigure(t, w, shop.Gateway, "gateway", rig.Gateway)
		}
	}
	for name, damage := range map[string]func(){
		"half a policy":        func() { w.Write("policies/p.rego", "package txngate\nallow := input.token.tctx.") },
		"a policy that's gone": func() { rig.Check(t, os.Remove(filepath.Join(w.Dir, "policies/p.rego"))) },
		"half a configuration": func() { w.ConfigureSidecar("orders", config[:strings.Index(config, "bind:")+5]) },
		"an empty file":        func() { w.Write("shop.example/orders/config.yaml", "") },
		"a new listener":       func() { w.ConfigureSidecar("orders", strings.Replace(config, `"inbound"`, `"moved"`, 1)) },
	} {
		damage()
		shop.Orders.Signal(syscall.SIGHUP)
		rig.Eventually(t, name+" was refused", func() bool { return rig.Metric(shop.Orders, "txngate_config_stale") == 1 })
		hop.Await("200")
		policy(10)
		reconfigure(t, w, shop.Orders, "orders", config)
	}
	edge.Only("200")
	hop.Only("200")
	if !strings.Contains(shop.Orders.Stderr(), "p.rego:2:") {
		t.Error("the log does not name the broken line")
	}

	policy(4) // with no signal
	rig.Eventually(t, "the changed policy decides", func() bool { return shop.Edge.Order(w.User()).Reason == "policy_denied" })
}

// hold makes exchanges wait until release is called.
func hold(w *rig.World) (gateway string, held *atomic.Int64, release func()) {
	held = new(atomic.Int64)
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	w.T.Cleanup(release)
	return interpose(w, func(_ http.ResponseWriter, _ *http.Request, pass func()) {
		held.Add(1)
		<-released
		pass()
	}), held, release
}

var patientEnvoy = append([]string{"timeout: 2s}", "timeout: 25s}"}, failOpen...)

func burst(n int, send func() rig.Reply) <-chan rig.Reply {
	replies := make(chan rig.Reply, n)
	for range n {
		go func() { replies <- send() }()
	}
	return replies
}

func TestFaultSIGTERMLosesNoCheck(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	gateway, held, release := hold(w)
	shop, user := w.Shop(gateway, rig.Orders, patientEnvoy...), w.User()
	replies := burst(20, func() rig.Reply { return shop.Edge.Order(user) })
	rig.Eventually(t, "all checks are in flight", func() bool { return held.Load() == 20 })

	shop.Gateway.Signal(syscall.SIGTERM)
	rig.Eventually(t, "it is unready", func() bool { return rig.Admin(shop.Gateway).Call("GET /readyz", "").Status == 503 })
	release()
	for range 20 {
		(<-replies).Allowed(t)
	}
	if code, lines := shop.Gateway.Wait(), strings.Count(shop.Gateway.Stdout(), "\n"); code != 0 || lines != 20 {
		t.Errorf("it exited with %d after %d decision lines", code, lines)
	}
}

func TestFaultTenTimesTheLoadIsShed(t *testing.T) {
	t.Parallel()
	const limit = 20
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	gateway, held, release := hold(w)
	shop, user := w.Shop(fmt.Sprintf("limits: {inFlight: %d}\n", limit)+gateway, rig.Orders, patientEnvoy...), w.User()
	replies := burst(10*limit, func() rig.Reply { return shop.Edge.Order(user) })
	for range 9 * limit {
		(<-replies).Refused(t, 503, "overloaded")
	}
	steady := orders(w, shop.Edge)
	steady.Await("503 overloaded")
	goroutines, heap := rig.Metric(shop.Gateway, "go_goroutines"), rig.Metric(shop.Gateway, "go_memstats_heap_alloc_bytes")
	if held.Load() > limit || goroutines > float64(8*limit+20*procs(shop.Gateway)) || heap > 64<<20 {
		t.Errorf("%d exchanges, %v goroutines and %v bytes of heap are held", held.Load(), goroutines, heap)
	}
	release()
	for range limit {
		(<-replies).Allowed(t)
	}
	steady.Await("200")
	steady.Only("200", "503 overloaded")
}

func procs(p *sandbox.Process) int { return int(rig.Metric(p, "go_sched_gomaxprocs_threads")) }
