// Package rig is what the end-to-end tests share: a sandbox for each test, and
// ways to call into it and look at what happened.
package rig

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/keys"
)

// Txngate is the binary under test, once [Main] has built it.
var Txngate string

// Path returns the absolute path of a file in the checkout.
func Path(name string) string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(here), "../../..", name)
}

// Install builds txngate as a user would, into dir.
func Install(dir string) (string, error) {
	cmd := exec.CommandContext(context.Background(), "go", "install", "./cmd/txngate")
	cmd.Dir, cmd.Env = Path("."), append(os.Environ(), "GOBIN="+dir)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return filepath.Join(dir, "txngate"), nil
}

// Main is every test package's TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "txngate-e2e-")
	if err == nil {
		defer os.RemoveAll(dir)
		Txngate, err = Install(dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

// Tool returns the path that the Makefile has put in a variable.
func Tool(t *testing.T, variable string) string {
	t.Helper()
	path := os.Getenv(variable)
	if path == "" {
		t.Fatalf("%s is not set; make installs the tool and sets it", variable)
	}
	return path
}

// A World is one test's sandbox, with the trust domain shop.example.
type World struct {
	*sandbox.Domain
	T *testing.T
}

// New returns a world. When the test ends, all output of all its processes is
// searched for tokens.
func New(t *testing.T) *World {
	t.Helper()
	box := sandbox.New(sandbox.Options{
		Dir: t.TempDir(), Txngate: Txngate, Envoy: Tool(t, "ENVOY_BIN"),
		Fatal: func(err error) { t.Helper(); t.Fatal(err) },
	})
	t.Cleanup(func() {
		time.Sleep(150 * time.Millisecond) // for the logs' last lines
		box.Close()
		searchOutput(t, box.Dir)
	})
	return &World{box.Domain("shop.example"), t}
}

// Opaque starts every test token that is not a JWT, so that a search can find it.
const Opaque = "opaque-secret-"

// leak matches any JWT or JWE, an opaque token, a handle, and the mark that the
// decision log leaves where it had to remove a token.
var leak = regexp.MustCompile(`eyJ[\w-]{8,}|` + Opaque + `|txngate-handle=|\[token\]`)

func searchOutput(t *testing.T, dir string) {
	t.Helper()
	Check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if ext := filepath.Ext(path); err != nil || ext != ".out" && ext != ".err" {
			return err
		}
		output, err := os.ReadFile(path) //nolint:gosec // the test's own folder
		if at := leak.FindIndex(output); at != nil {
			t.Errorf("%s has a token after: %s", path, output[max(at[0]-200, 0):at[0]])
		}
		if strings.Contains(string(output), "panicked") {
			t.Errorf("%s tells of a panic", path)
		}
		if t.Failed() && len(output) > 0 {
			t.Logf("%s ends with:\n%s", strings.TrimPrefix(path, dir), output[max(len(output)-1200, 0):])
		}
		return err
	}))
}

// Check ends the test on an error.
func Check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition. Its deadline only ends a test that has failed.
func Eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(45 * time.Second); !holds(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

// Run runs a command to its end, and returns its output.
func Run(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", filepath.Base(name), args[0], err, out, &stderr)
	}
	return string(out)
}

// OrderClaims returns the claims of a valid Txn-Token for five shares, with changes.
func (w *World) OrderClaims(changes sandbox.Claims) sandbox.Claims {
	claims := sandbox.Claims{
		"aud": w.Name, "iat": time.Now().Unix(), "exp": time.Now().Unix() + 600, "txn": "minted", "sub": "user-1",
		"scope": "trade.stocks", "req_wl": "gateway", "tctx": sandbox.Claims{"ticker": "MSFT", "quantity": 5},
	}
	maps.Copy(claims, changes)
	return claims
}

// Mint signs claims with the domain's own key.
func (w *World) Mint(typ string, claims sandbox.Claims) string {
	w.T.Helper()
	ring, err := keys.OpenRing(w.Keys, slog.Default())
	Check(w.T, err)
	key, err := ring.Signer()
	Check(w.T, err)
	return w.Sign(key, typ, claims)
}
