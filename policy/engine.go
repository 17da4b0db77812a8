package policy

import (
	"sync/atomic"

	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
)

// An Engine holds the current revision of a policy.
type Engine struct {
	current atomic.Pointer[Policy]
	stop    func() // ends the polling of a bundle
}

// Open compiles a policy on disk, or starts to poll a bundle without waiting
// for it. A bundle's engine goes into opened, and is taken over from last if
// its settings are the same.
func Open(c Config, env Environment, sinks observe.Sinks, opened, last setting.Resources) (*Engine, error) {
	if err := c.validateSettings(); err != nil {
		return nil, err
	}
	if c.Path != "" {
		p, err := c.load(env)
		if err != nil {
			return nil, err
		}
		e := &Engine{stop: func() {}}
		e.current.Store(p)
		return e, nil
	}
	poller := poller{config: c, env: env}
	if c.Bundle.PublicKeyFile != "" {
		pem, err := setting.ReadText(c.Bundle.PublicKeyFile)
		if err != nil {
			return nil, &setting.Problem{Key: "bundle.publicKeyFile", Err: err}
		}
		poller.publicKey = string(pem)
	}
	return setting.Open(opened, last, poller, func() (*Engine, error) { return poller.start(sinks) })
}

// Current returns the policy in force, or an error until there is one.
func (e *Engine) Current() (*Policy, error) {
	if p := e.current.Load(); p != nil {
		return p, nil
	}
	return nil, reason.PolicyUnavailable.Because("no bundle has been accepted yet")
}

// Close ends the polling. The policy in force stays.
func (e *Engine) Close() error {
	e.stop()
	return nil
}
