package mesh_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

// failOpen makes any gRPC error or time-out of ours show as a wrong allow.
var failOpen = []string{"failure_mode_allow: false", "failure_mode_allow: true"}

// longChecks is for a test that holds checks up, or sends more at once than a busy machine serves in time.
var longChecks = []string{"timeout: 2s}", "timeout: 25s}"}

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

// interpose puts a handler between the gateway and the token service, and
// returns the gateway's configuration.
func interpose(w *rig.World, handler func(w http.ResponseWriter, r *http.Request, pass func())) string {
	tts := rig.Endpoint{Client: w.Client(), URL: w.Issuer}
	w.Serve("between", nil, http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm() // the service refuses what is left of a bad one
		handler(out, r, func() {
			reply := tts.Call("POST /token", r.PostForm.Encode(), "Content-Type: "+r.Header.Get("Content-Type"))
			out.WriteHeader(reply.Status)
			fmt.Fprint(out, reply.Body)
		})
	}))
	return "tts: {tokenEndpoint: http://" + w.Address("between") + "/token, credential: {tokenFile: token}, timeout: 20s}\n" + rig.Gateway
}

// balance spreads connections over replicas, as a Kubernetes Service does.
func balance(w *rig.World, address string, replicas ...string) {
	listener, err := new(net.ListenConfig).Listen(w.T.Context(), "tcp", address)
	rig.Check(w.T, err)
	w.T.Cleanup(func() { _ = listener.Close() })
	pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	connect := func(outer net.Conn, first int) {
		for i := range replicas {
			if inner, err := new(net.Dialer).DialContext(w.T.Context(), "tcp", replicas[(first+i)%len(replicas)]); err == nil {
				go pipe(inner, outer)
				go pipe(outer, inner)
				return
			}
		}
		_ = outer.Close()
	}
	go func() {
		for next := 0; ; next++ {
			outer, err := listener.Accept()
			if err != nil {
				return
			}
			connect(outer, next)
		}
	}()
}
