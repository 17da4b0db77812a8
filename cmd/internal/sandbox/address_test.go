package sandbox

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

func TestAnAddressBelongsToOneSandboxUntilItCloses(t *testing.T) {
	box := New(Options{Dir: t.TempDir(), Fatal: func(err error) { t.Fatal(err) }})
	defer box.Close()
	address := box.Address("later")
	if _, err := claim(address); !errors.Is(err, syscall.EADDRINUSE) {
		t.Fatalf("claiming an address that nothing has bound yet gave %v, want it in use", err)
	}

	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	if err != nil {
		t.Fatalf("its owner cannot bind it: %v", err)
	}
	box.Close()
	if _, err := claim(address); !errors.Is(err, syscall.EADDRINUSE) {
		t.Fatalf("claiming an address with a listener gave %v, want it in use", err)
	}

	_ = listener.Close()
	lock, err := claim(address)
	if err != nil {
		t.Fatalf("it was not given back: %v", err)
	}
	_ = lock.Close()
}
