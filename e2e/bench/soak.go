package main

import (
	"fmt"
	"math"
	"strings"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

const soakSteps = 10

// patient keeps a busy machine from ending the soak, which is about memory and not time.
const patient = `tts: {url: "{{.Issuer}}", caFile: ca.crt, credential: {tokenFile: token}, timeout: 4s}`

// soak takes orders through all three roles of one sidecar, with new tokens,
// handles and refusals, and fails if memory or goroutines grow once the caches are full.
func (b *bench) soak(total int) {
	service := b.StartTTS("tts", strings.Replace(serviceConfig(10), "[access_token]", "[access_token, txn_token]", 1)).Ready()
	sidecar := b.StartSidecar("gateway", patient+rig.Gateway+rig.Orders+`  carry: baggage
  policy: {path: `+b.Write("txngate.rego", ourPolicy)+`, timeout: 4s}
outbound: {listen: "{{at "outbound"}}", destinations: [{host: orders.shop.example, token: replace}]}
`).Ready()
	edge, inbound, outbound := overGRPC(b.At("gateway", "edge")), dial(b.At("gateway", "inbound")), overGRPC(b.At("gateway", "outbound"))
	atEdge := &contender{name: "the edge", send: edge}
	atHop := &contender{name: "the hop", send: func(o *order) bool {
		onward := order{header: "baggage", token: "txngate-handle=zzzzzzz.unknown"}
		for _, h := range inbound(o).GetOkResponse().GetHeaders() {
			onward.token = h.GetHeader().GetValue()
		}
		return outbound(&onward)
	}}

	processes := []*sandbox.Process{sidecar, service}
	settled := map[*sandbox.Process][2]float64{}
	n := int(math.Ceil(float64(total) / soakSteps / 3))
	for step := 1; step <= soakSteps; step++ {
		atEdge.sendAll(b.edgeOrders(n, n), 0)
		atHop.sendAll(b.hopOrders(n, n), 0)
		fmt.Printf("%8d checks", 3*n*step)
		for _, p := range processes {
			mib, goroutines := memory(p, "VmRSS"), rig.Metric(p, "go_goroutines")
			fmt.Printf("   %s: %.0f MiB, %.0f goroutines", p.Name[strings.LastIndexByte(p.Name, '/')+1:], mib, goroutines)
			if step == 3 {
				settled[p] = [2]float64{mib, goroutines}
			} else if step > 3 && (mib > 1.2*settled[p][0] || goroutines > settled[p][1]+2*inFlight) {
				must(fmt.Errorf("%s has grown from %.0f MiB and %.0f goroutines", p.Name, settled[p][0], settled[p][1]))
			}
		}
		fmt.Println()
	}
}
