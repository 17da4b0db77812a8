package mesh_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

// hold makes the exchanges of one access token wait until release is called.
func hold(w *rig.World, token string) (gateway string, held *atomic.Int64, release func()) {
	held = new(atomic.Int64)
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	w.T.Cleanup(release)
	return interpose(w, func(_ http.ResponseWriter, r *http.Request, pass func()) {
		if r.FormValue("subject_token") == token {
			held.Add(1)
			<-released
		}
		pass()
	}), held, release
}

var patientEnvoy = slices.Concat(longChecks, failOpen)

func burst(n int, send func() rig.Reply) <-chan rig.Reply {
	replies := make(chan rig.Reply, n)
	for range n {
		go func() { replies <- send() }()
	}
	return replies
}

func TestFaultSIGTERMLosesNoCheck(t *testing.T) {
	t.Parallel()
	const inFlight = 20
	w := rig.New(t)
	w.StartTTS("tts", `
workloads:
  - {id: old, identity: {{identity "old"}}, subjectTokens: [access_token], scopes: [trade.stocks]}
  - {id: new, identity: {{identity "new"}}, subjectTokens: [access_token], scopes: [trade.stocks]}
`).Ready()
	slow := w.AccessToken("slow", "web", "trade.stocks")
	gateway, held, release := hold(w, slow)
	old := w.StartSidecar("old", gateway).Ready()
	balance(w, w.At("gateway", "edge"), w.At("old", "edge"), w.At("new", "edge"))
	w.CA.Issue("shop.example/gateway", "spiffe://shop.example/gateway")
	w.StartEdge("gateway", sandbox.Wiring{Next: "orders", Edits: patientEnvoy})
	w.Service("orders", rig.Orders, sandbox.Wiring{}, rig.Echo)
	edge := w.Public("gateway")

	traffic := orders(w, edge)
	replies := burst(inFlight, func() rig.Reply { return edge.Order(rig.Bearer(slow)) })
	rig.Eventually(t, "all checks are in flight", func() bool { return held.Load() == inFlight })
	traffic.Await("200")
	successor := w.StartSidecar("new", gateway).Ready()

	old.Signal(syscall.SIGTERM)
	rig.Eventually(t, "the traffic has moved", func() bool { return rig.Metric(successor, "txngate_checks_total", `result="allow"`) > 0 })
	if reply := rig.Admin(old).Call("GET /readyz", ""); reply.Status != http.StatusServiceUnavailable {
		t.Errorf("while it drains, readiness is %d", reply.Status)
	}
	release()
	for range inFlight {
		rig.HasClaims(t, (<-replies).Allowed(t).Token(), `{"req_wl": "old"}`)
	}
	if code, lines := old.Wait(), strings.Count(old.Stdout(), `"sub":"slow"`); code != 0 || lines != inFlight {
		t.Errorf("it exited with %d after logging %d of the held checks", code, lines)
	}
	traffic.Await("200")
	traffic.Only("200")
}

func TestFaultTenTimesTheChecksInFlight(t *testing.T) {
	t.Parallel()
	const limit = 20
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	slow := w.AccessToken("slow", "web", "trade.stocks")
	gateway, held, release := hold(w, slow)
	shop := w.Shop(fmt.Sprintf("limits: {inFlight: %d}\n", limit)+gateway, rig.Orders, patientEnvoy...)
	replies := burst(10*limit, func() rig.Reply { return shop.Edge.Order(rig.Bearer(slow)) })
	for range 9 * limit {
		(<-replies).Refused(t, 503, "overloaded")
	}
	steady := orders(w, shop.Edge)
	steady.Await("503 overloaded")
	goroutines, heap := rig.Metric(shop.Gateway, "go_goroutines"), rig.Metric(shop.Gateway, "go_memstats_heap_alloc_bytes")
	if workers := 20 * rig.Metric(shop.Gateway, "go_sched_gomaxprocs_threads"); held.Load() > limit || goroutines > 8*limit+workers || heap > 64<<20 {
		t.Errorf("%d exchanges, %v goroutines and %v bytes of heap are held", held.Load(), goroutines, heap)
	}
	release()
	for range limit {
		(<-replies).Allowed(t)
	}
	steady.Await("200")
	steady.Only("200", "503 overloaded")
}

func TestFaultTenTimesTheBytesInFlight(t *testing.T) {
	t.Parallel()
	const fit = 16 // of these bodies in the default limits.inFlightBytes
	body := `{"quantity": 5}` + strings.Repeat(" ", 1000<<10)
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	slow := w.AccessToken("slow", "web", "trade.stocks")
	gateway, held, release := hold(w, slow)
	shop := w.Shop(gateway, rig.Orders, patientEnvoy...)
	large := func() rig.Reply { return shop.Edge.Call("POST /orders/MSFT", body, rig.Bearer(slow)) }
	steady := orders(w, shop.Edge)

	waiting := burst(fit, large)
	rig.Eventually(t, "the budget is full", func() bool { return held.Load() == fit })
	excess := burst(9*fit, large)
	for range 9 * fit {
		(<-excess).Refused(t, 503, "overloaded")
	}
	if peak := rig.Metric(shop.Gateway, "go_memstats_heap_sys_bytes"); peak > 96<<20 {
		t.Errorf("the heap grew to %.0f MiB", peak/(1<<20))
	}
	steady.Await("200")
	release()
	for range fit {
		(<-waiting).Allowed(t)
	}
	large().Allowed(t)
	steady.Only("200")
}

// costlyPolicy takes some tens of milliseconds and a few megabytes for each order.
const costlyPolicy = `package txngate
allow := count([n | some n in numbers.range(1, 30000); n % 7 == input.token.tctx.quantity]) > 0`

// It is not parallel, since it takes a whole CPU.
func TestFaultTenTimesTheCPU(t *testing.T) {
	const load = 300 // about ten times what one CPU evaluates within the policy's time-out
	t.Setenv("GOMAXPROCS", "1")
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	config := rig.Orders + "  policy: {timeout: 2s, path: " + w.Write("costly.rego", costlyPolicy) + "}\n"
	sidecar := w.Service("orders", config, sandbox.Wiring{Edits: patientEnvoy}, rig.Echo)
	hop, token := w.Mesh("peer", "orders").Multiplexed(), rig.Txn(w.Mint(txnType, w.OrderClaims(nil)))
	traffic := hopOrders(w, hop)
	traffic.Await("200")

	outcomes := map[string]int{}
	replies := burst(load, func() rig.Reply { return hop.Order(token) })
	for range load {
		outcomes[(<-replies).Outcome()]++
	}
	served, shed, late := outcomes["200"], outcomes["503 overloaded"], outcomes["503 policy_timeout"]
	if served == 0 || shed <= late || served+shed+late != load {
		t.Errorf("the outcomes were %v, want some served and the rest shed", outcomes)
	}
	if peak := rig.Metric(sidecar, "go_memstats_heap_sys_bytes"); peak > 96<<20 {
		t.Errorf("the heap grew to %.0f MiB", peak/(1<<20))
	}
	traffic.Await("200")
	traffic.Only("200", "503 overloaded", "503 policy_timeout")
}
