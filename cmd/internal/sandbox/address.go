package sandbox

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
)

// The ports are below those that the system gives to outgoing connections.
const firstPort, ports = 16000, 16000

// Address returns a free loopback address, and the same one again for the same
// name. Until this sandbox is closed, no other gets it, in any process.
func (s *Sandbox) Address(name string) string {
	for tries := 0; s.addresses[name] == ""; tries++ {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(ports)) //nolint:gosec // not a secret
		if lock, err := claim(address); err == nil {
			s.addresses[name], s.claims = address, append(s.claims, lock)
		} else if tries > 100 {
			s.Fatal(fmt.Errorf("no port is free for %s: %w", name, err))
		}
	}
	return s.addresses[name]
}

// claim reserves a TCP address that a child will bind later, or again after a
// restart. The lock is the UDP port of the same number, which only one socket
// can hold. A collision would not even be an error: Envoys share a port.
func claim(address string) (io.Closer, error) {
	defer holdForks()()                           // a child forked now would keep the trial listener open for a while
	lock, err := net.ListenPacket("udp", address) //nolint:noctx // it returns at once
	if err != nil {
		return nil, err
	}
	trial, err := net.Listen("tcp", address) //nolint:noctx // it returns at once
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, trial.Close()
}
