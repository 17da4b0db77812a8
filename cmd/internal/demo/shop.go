package demo

import (
	"bytes"
	"embed"
	"io"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/txnhttp"
	"github.com/txngate/txngate/exchange/txntoken"
)

//go:embed shop
var files embed.FS

// tamperHeader makes the orders service misbehave: it passes on this quantity
// in place of the one that was ordered.
const tamperHeader = "X-Tamper"

// openShop starts gateway → orders → billing agent → ledger, and then the
// bank's gateway → payments.
func openShop(box *sandbox.Sandbox) *sandbox.Domain {
	file := func(name string) string {
		data, err := files.ReadFile("shop/" + name)
		if err != nil {
			box.Fatal(err)
		}
		return string(data)
	}
	box.Write("orders.rego", file("orders.rego"))
	shop, bank := box.Domain("shop.example"), box.Domain("bank.example")
	shop.StartTTS("tts", file("shop-tts.yaml")).Ready()
	bank.StartTTS("tts", file("bank-tts.yaml")).Ready()
	for _, sidecar := range []*sandbox.Process{
		shop.StartSidecar("gateway", file("shop-gateway.yaml")), shop.StartSidecar("orders", file("shop-orders.yaml")),
		shop.StartSidecar("billing", file("shop-billing.yaml")), shop.StartSidecar("ledger", file("shop-ledger.yaml")),
		bank.StartSidecar("gateway", file("bank-gateway.yaml")), bank.StartSidecar("payments", file("bank-payments.yaml")),
	} {
		sidecar.Ready()
	}
	shop.StartEdge("gateway", sandbox.Wiring{Next: "orders"})
	shop.StartProxy("orders", sandbox.Wiring{Next: "billing"}, service(shop, "orders", "billing.shop.example"))
	shop.StartProxy("billing", sandbox.Wiring{Next: "ledger"}, service(shop, "billing", "ledger.shop.example"))
	shop.StartProxy("ledger", sandbox.Wiring{Outside: "api.bank.example"}, service(shop, "ledger", "api.bank.example"))
	box.ServeHost("api.bank.example", bank.LoadBalancer("gateway"))
	bank.StartEdge("gateway", sandbox.Wiring{Next: "payments"})
	bank.StartProxy("payments", sandbox.Wiring{}, service(bank, "payments", ""))
	return shop
}

// A hop is what one service saw of a request.
type hop struct {
	Service string          `json:"service"`
	Claims  txntoken.Claims `json:"claims"`
}

// service passes an order to the next host, and answers with what each hop saw.
func service(d *sandbox.Domain, name, next string) http.Handler {
	client := &http.Client{Transport: &txnhttp.Transport{Hosts: []string{next}, Base: d.Outbound(name)}}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := txntoken.Peek(r.Header.Get(txntoken.Header), "") // the sidecar has verified it
		hops := []hop{{name, claims}}
		txnhttp.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if next != "" {
				status, body := forward(client, r, next)
				var later []hop
				if status != http.StatusOK || json.Unmarshal(body, &later) != nil {
					http.Error(w, string(body), status)
					return
				}
				hops = append(hops, later...)
			}
			w.Header().Set("Content-Type", "application/json")
			_ = json.MarshalWrite(w, hops, jsontext.WithIndent("  "))
		})).ServeHTTP(w, r)
	})
}

func forward(client *http.Client, r *http.Request, host string) (status int, body []byte) {
	order, err := io.ReadAll(r.Body)
	if quantity := r.Header.Get(tamperHeader); quantity != "" {
		order = []byte(`{"action": "BUY", "quantity": ` + quantity + `}`)
	}
	if err == nil {
		status, body, err = post(r.Context(), client, "http://"+host+r.URL.EscapedPath(), nil, bytes.NewReader(order))
	}
	if err != nil {
		return http.StatusBadGateway, []byte(err.Error())
	}
	return status, body
}
