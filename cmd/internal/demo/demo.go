// Package demo shows txngate at work in a small shop, on loopback.
package demo

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"

	"github.com/txngate/txngate/cmd/internal/sandbox"
)

// Run starts the shop and plays its scenes. With serve it then stays up until ctx ends.
func Run(ctx context.Context, out io.Writer, serve bool) (err error) {
	var o sandbox.Options
	if o.Envoy, err = sandbox.FindEnvoy(); err != nil {
		return err
	}
	if o.Txngate, err = os.Executable(); err != nil {
		return err
	}
	if o.Dir, err = os.MkdirTemp("", "txngate-demo-"); err != nil {
		return err
	}
	defer os.RemoveAll(o.Dir)

	// As in a test, a failure ends the goroutine that meets it.
	o.Fatal = func(cause error) {
		err = cause
		runtime.Goexit()
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		box := sandbox.New(o)
		defer box.Close()
		s := &show{ctx: ctx, out: out, shop: openShop(box)}
		if s.play(); serve {
			s.invite()
			<-ctx.Done()
		}
	}()
	<-done
	return err
}

func (s *show) invite() {
	const curl = `curl -s %s -H "Authorization: Bearer $(cat %s)" --json '{"action": "BUY", "quantity": 500}'%s` + "\n"
	user, agent := s.shop.Write("user.token", s.userToken()), s.shop.Write("agent.token", s.agentToken())
	fmt.Fprintf(s.out, "\nThe shop is up until Ctrl-C. Its configuration and logs are in %s,\nand changes to them take effect. Try:\n\n", s.shop.Dir)
	fmt.Fprintf(s.out, curl, s.edgeURL(), user, "")
	fmt.Fprintf(s.out, curl, s.edgeURL(), agent, "")
	fmt.Fprintf(s.out, curl, s.edgeURL(), user, " -H '"+tamperHeader+": 900'")
}
