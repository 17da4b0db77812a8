package main

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/txngate/txngate/cmd/internal/config"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/txntoken"
)

// TestWhatWasReleasedStillLoads reads each folder of testdata/released. Those are
// frozen: add a folder for a new format, and never change one. Their keys are public.
func TestWhatWasReleasedStillLoads(t *testing.T) {
	files := func(pattern string, want int) []string {
		found, _ := filepath.Glob("testdata/released/*/" + pattern)
		if len(found) < want {
			t.Fatalf("%d files match %s", len(found), pattern)
		}
		return found
	}
	for _, path := range files("*.yaml", 4) {
		if kind, err := config.Validate(path); err != nil || !strings.HasPrefix(filepath.Base(path), kind) {
			t.Errorf("%s as a %s configuration: %v", path, kind, err)
		}
	}
	for _, path := range files("*.jwt", 4) {
		synctest.Test(t, func(t *testing.T) { verifyWhenIssued(t, path) })
	}
}

// verifyWhenIssued needs a fake clock, which it moves to the token's time.
func verifyWhenIssued(t *testing.T, path string) {
	t.Helper()
	file, _ := os.ReadFile(path) // what is missing does not verify
	raw := strings.TrimSpace(string(file))
	unverified, _ := txntoken.Peek(raw, "")
	time.Sleep(time.Until(unverified.IssuedAt))

	ring, err := keys.OpenRing(strings.TrimSuffix(path, ".jwt"), slog.Default())
	if err != nil || len(ring.Decrypters()) != 1 {
		t.Fatalf("the keys of %s: %v", path, err)
	}
	token, err := txntoken.Verifier{TrustDomain: "shop.example", Keys: ring}.Verify(t.Context(), raw)
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	c := token.Claims()
	if c.Subject != "user-1" || c.Origin != "bank.example" || len(c.CallChain) != 2 || string(c.TransactionContext["id"]) != "9007199254740993" ||
		c.Agentic.CurrentActor.ID != "billing" || c.Agentic.Originator.ID != "assistant" || c.Agentic.MinAssurance != "low" {
		t.Errorf("%s now reads as %+v", path, c)
	}
}
