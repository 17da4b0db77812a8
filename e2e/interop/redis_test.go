package interop_test

import (
	"crypto/rand"
	"net/url"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

func startRedis(w *rig.World) *sandbox.Process {
	dir := filepath.Join(w.Dir, "redis")
	w.CA.Issue("redis")
	return w.Start("redis", exec.CommandContext(w.T.Context(), "redis-server", "--bind", "127.0.0.1", "--port", "0", "--tls-port", port(w.Address("redis")),
		"--tls-cert-file", dir+"/tls.crt", "--tls-key-file", dir+"/tls.key", "--tls-auth-clients", "no", "--requirepass", "for-tests",
		"--dir", dir, "--appendonly", "yes", "--appendfsync", "always")).Await(sandbox.Listens(w.Address("redis")))
}

func storeConfig(w *rig.World) string {
	return `store: {url: "rediss://` + w.Address("redis") + `", caFile: ca.crt, passwordFile: ` + w.Write("password", "for-tests\n") + "}\n"
}

func TestGrantRacedAgainstTwoReplicas(t *testing.T) {
	w := rig.New(t)
	startRedis(w)
	bank := w.NewIssuer("bank")
	config := storeConfig(w) + `
workloads:
  - {id: gateway, identity: {{identity "gateway"}}, subjectTokens: [grant], scopes: [trade.stocks]}
partners: [{trustDomain: bank.example, issuer: "` + bank.URL + `", accept: {scopes: {trade.stocks: trade.stocks}}}]`
	var replicas []rig.Endpoint
	for _, name := range []string{"a", "b"} {
		w.StartTTS(name, config).Ready()
		replicas = append(replicas, rig.Endpoint{Client: w.Client(), URL: "https://" + w.At(name, "listen")})
	}

	for round := range 20 {
		claims := w.OrderClaims(sandbox.Claims{"aud": w.Issuer, "txn": rand.Text()})
		if round%2 == 0 {
			claims["jti"] = rand.Text()
		}
		grant := bank.Token("txn-jag+jwt", claims)
		modes := []url.Values{{"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"}, "assertion": {grant}}, {
			"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "scope": {"trade.stocks"},
			"requested_token_type": {"urn:ietf:params:oauth:token-type:txn_token"},
			"subject_token":        {grant}, "subject_token_type": {"urn:ietf:params:oauth:token-type:jwt-bearer"},
			"client_assertion": {w.WorkloadToken("gateway")}, "client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
		}}
		var racers sync.WaitGroup
		replies := make([]rig.Reply, 8)
		for i := range replies {
			racers.Go(func() { replies[i] = postForm(replicas[i%2], "/token", modes[i/2%2]) })
		}
		racers.Wait()
		accepted := 0
		for _, reply := range replies {
			if reply.Status == 200 {
				accepted++
			} else {
				reply.Refused(t, 400, "grant_replayed")
			}
		}
		if accepted != 1 {
			t.Fatalf("round %d: the grant was accepted %d times", round, accepted)
		}
	}
}

func TestRedisRestartsUnderTraffic(t *testing.T) {
	w := rig.New(t)
	redis := startRedis(w)
	w.StartTTS("tts", rig.TTS).Ready()
	const routes = `
    - {match: POST /orders/once/x, scope: trade.stocks`
	orders := storeConfig(w) + rig.Orders + routes + ", singleUse: true}"
	shop := w.Shop(rig.Gateway+routes+"}", orders, "failure_mode_allow: false", "failure_mode_allow: true")
	w.Service("replica", orders, sandbox.Wiring{}, rig.Echo)
	replica, user := w.Mesh("peer", "replica"), w.User()

	const once = "POST /orders/once/x"
	used := rig.Txn(shop.Edge.Call(once, "", user).Allowed(t).Token())
	replica.Call(once, "", used).Refused(t, 401, "token_replayed")
	replay := func() rig.Reply { return replica.Call(once, "", used) }
	needsIt := rig.Steady(t, func() rig.Reply { return shop.Edge.Call(once, "", user) }, replay)
	others := rig.Steady(t, func() rig.Reply { return shop.Edge.Order(user) }, replay)
	needsIt.Await("200")

	redis.Kill()
	needsIt.Await("503 store_unavailable")
	others.Await("200")
	startRedis(w)
	needsIt.Await("200")
	rig.Eventually(t, "the replica has the record again", func() bool { return replay().Reason == "token_replayed" })
	needsIt.Only("200", "503 store_unavailable")
	others.Only("200")
}
