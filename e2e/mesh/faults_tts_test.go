package mesh_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
)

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
	w.StartTTS("a", rig.TTS).Ready()
	if b.Signal(syscall.SIGTERM); b.Wait() != 0 {
		t.Error("the replica did not end cleanly")
	}
	traffic.Await("200")
	traffic.Only("200")
}
