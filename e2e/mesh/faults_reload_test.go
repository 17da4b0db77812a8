package mesh_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
)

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
