package main

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/txngate/txngate/cmd/internal/sandbox"
)

func (b *bench) newTokens() []order { return b.hopOrders(*checks, *checks) }

func fixed(orders []order) func() []order { return func() []order { return orders } }

func stop(contenders []*contender) {
	for _, c := range contenders {
		for _, p := range c.processes {
			p.Kill()
		}
	}
}

func (b *bench) inbound() {
	all := []*contender{b.hop("txngate", quiet+b.inboundConfig(10)), b.hop("txngate with decision log", b.inboundConfig(10))}
	if *peer != "" {
		all = append(all, b.peerHop("peer", "100"), b.peerHop("peer with GOGC 400", "400"))
	}
	empty, verifying := b.floorHop("floor", "empty"), b.floorHop("floor with a signature", "verify")
	race("inbound, new token", b.newTokens, 0, append(all, verifying)...)
	race("inbound, token seen before", fixed(b.hopOrders(*checks, 100)), 0, append(all, empty)...)
	stop(append(all, empty, verifying))
}

func (b *bench) edge() {
	b.CA.Issue("floor")
	signer := b.startFloor("sign", b.Address("floor signer"), filepath.Join(b.Dir, "floor"))
	poster := b.startFloor("post", b.Address("floor edge"), "https://"+b.Address("floor signer"), b.CA.File)
	all := []*contender{
		b.gateway("edge and TTS", 10, false), b.gateway("edge with embedded TTS", 10, true),
		{name: "floor", processes: []*sandbox.Process{signer, poster}, send: overGRPC(b.Address("floor edge")), floor: true},
	}
	strangers := b.gateway("edge and TTS with new access tokens", 10, false)
	strangers.orders = func() []order { return b.edgeOrders(*checks, *checks) }
	all = append(all, strangers)
	race("exchange", fixed(b.edgeOrders(*checks, 100)), 0, all...)
	stop(all)
}

// envoy puts envoy/sidecar.yaml in front of each contender. Its CPU counts too.
func (b *bench) envoy() {
	client := b.Peer("load")
	behind := func(c *contender, edits ...string) *contender {
		workload := strings.ReplaceAll(c.name, " ", "-")
		b.CA.Issue(filepath.Join(b.Name, workload), "spiffe://"+b.Name+"/"+workload)
		c.processes = append(c.processes, b.StartProxy(workload, sandbox.Wiring{Edits: edits}, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
		c.send = overHTTP(client, b.At(workload, "mesh"))
		return c
	}
	all := []*contender{
		behind(b.hop("Envoy and txngate", quiet+b.inboundConfig(10))),
		behind(&contender{name: "Envoy alone", floor: true}, "check_settings: {context_extensions: {txngate_body: buffered}}", "disabled: true"),
	}
	slowest := all[0].name
	if *peer != "" {
		slowest = "Envoy and peer"
		all = append(all, behind(b.peerHop(slowest, "400"), "encode_raw_headers: true", "encode_raw_headers: false"))
	}
	rate := race("through Envoy, new token, flat out", b.newTokens, 0, all...)[slowest] / 2
	race(fmt.Sprintf("through Envoy at half the top rate of %s", slowest), b.newTokens, rate, all...)
	stop(all)
}

func (b *bench) scale() {
	seen := b.hopOrders(*checks, 100)
	hop := func(name string, routes int) *contender { return b.hop(name, quiet+b.inboundConfig(routes)) }
	base, routes, tokens, uncached := hop("10 routes and 100 tokens", 10), hop("100 routes", 100), hop("1000 tokens", 10), hop("10000 tokens", 10)
	tokens.orders, uncached.orders = fixed(b.hopOrders(*checks, 1000)), fixed(b.hopOrders(2**checks, 10_000))
	race("ten times the routes or tokens", fixed(seen), 0, base, routes, tokens, uncached)

	padded := func(kib int) *contender {
		orders := b.hopOrders(*checks/10, 100)
		item := `{"sku": "A-1000", "price": 19.99, "note": "none"},`
		padding := `{"items": [` + strings.Repeat(item, kib<<10/len(item)) + `{}],`
		for i := range orders {
			orders[i].body = padding + orders[i].body[1:]
		}
		return &contender{name: fmt.Sprint(kib, " KiB"), processes: base.processes, send: base.send, orders: fixed(orders)}
	}
	race("ten times the body", fixed(nil), 0, padded(10), padded(100))

	few, many := b.gateway("10 workloads and agents", 10, false), b.gateway("100 workloads and agents", 100, false)
	race("ten times the workloads and agents", fixed(b.edgeOrders(*checks, 100)), 0, few, many)
	stop([]*contender{base, routes, tokens, uncached, few, many})
}
