package rig

import (
	"io"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/txntoken"
)

// Echo is a service that answers with what it saw.
var Echo = Relay(Endpoint{})

// Relay is a service that passes each request on with its Txn-Token header, and
// answers with what it and the later hops saw, or with their refusal.
func Relay(next Endpoint) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a test that needs it whole compares it
		var later []Seen
		if next.Client != nil {
			reply := next.Call(r.Method+" "+r.URL.RequestURI(), string(body), Txn(r.Header.Get(txntoken.Header)))
			if json.Unmarshal([]byte(reply.Body), &later) != nil {
				http.Error(w, reply.Body, max(reply.Status, http.StatusBadRequest))
				return
			}
		}
		_ = json.MarshalWrite(w, append([]Seen{{r.URL.RequestURI(), r.Header, body}}, later...))
	})
}

// The configurations of the smallest shop: a gateway and an orders service.
const (
	TTS = `
workloads:
  - {id: gateway, identity: {{identity "gateway"}}, subjectTokens: [access_token], scopes: [trade.stocks, admin]}
`
	Gateway = `
edge:
  listen: {{at "edge"}}
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks
      tctx: {ticker: path.ticker, quantity: body.quantity}
`
	Orders = `
inbound:
  listen: {{at "inbound"}}
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks
      bind: {ticker: path.ticker, quantity: body.quantity}
`
)

// A Shop is an edge and one hop.
type Shop struct {
	Edge, Hop       Endpoint
	Gateway, Orders *sandbox.Process
}

// Shop starts the gateway and the orders service. The edits apply to both Envoys.
func (w *World) Shop(gateway, orders string, edits ...string) Shop {
	s := Shop{Gateway: w.StartSidecar("gateway", gateway), Orders: w.StartSidecar("orders", orders)}
	s.Gateway.Ready()
	s.Orders.Ready()
	w.StartEdge("gateway", sandbox.Wiring{Next: "orders", Edits: edits})
	w.StartProxy("orders", sandbox.Wiring{Edits: edits}, Echo)
	s.Edge, s.Hop = w.Public("gateway"), w.Mesh("peer", "orders")
	return s
}

// Gate starts a workload's edge.
func (w *World) Gate(workload, config, next string, edits ...string) *sandbox.Process {
	sidecar := w.StartSidecar(workload, config).Ready()
	w.StartEdge(workload, sandbox.Wiring{Next: next, Edits: edits})
	return sidecar
}

// Service starts a workload's sidecar, its Envoy and its service.
func (w *World) Service(workload, config string, wiring sandbox.Wiring, handler http.Handler) *sandbox.Process {
	sidecar := w.StartSidecar(workload, config).Ready()
	w.StartProxy(workload, wiring, handler)
	return sidecar
}

// User returns the Authorization line of a user who may trade.
func (w *World) User() string { return Bearer(w.AccessToken("user-1", "web", "trade.stocks")) }
