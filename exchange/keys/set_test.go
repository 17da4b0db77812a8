package keys_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// An endpoint answers without the network, so that it works on a fake clock.
type endpoint struct {
	body    atomic.Value
	fetches atomic.Int64
}

func (e *endpoint) RoundTrip(*http.Request) (*http.Response, error) {
	e.fetches.Add(1)
	time.Sleep(10 * time.Millisecond)
	w := httptest.NewRecorder()
	fmt.Fprint(w, e.body.Load())
	return w.Result(), nil
}

func follow(t *testing.T, body string) (*endpoint, *keys.Set) {
	t.Helper()
	e := new(endpoint)
	e.body.Store(body)
	set, err := keys.Open(keys.Source{JWKSURI: "https://issuer.example/keys"}, &http.Client{Transport: e}, observe.Sinks{})
	fake.Check(t, err)
	t.Cleanup(func() { fake.Check(t, set.Close()) })
	return e, set
}

func count(t *testing.T, set *keys.Set) int {
	t.Helper()
	current, err := set.Current(t.Context())
	fake.Check(t, err)
	return len(current)
}

func TestUnknownKeysShareOneFetchAndCoolDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := fake.Key(t, "a"), fake.Key(t, "b")
		e, set := follow(t, fake.KeySet(t, a))
		count(t, set)
		e.body.Store(fake.KeySet(t, a, b))
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() {
				if fresh, err := set.Refresh(t.Context()); len(fresh) != 2 {
					t.Errorf("got %d keys, %v", len(fresh), err)
				}
			})
		}
		callers.Wait()
		for range 120 { // twelve seconds of invented ids
			_, _ = set.Refresh(t.Context())
			time.Sleep(100 * time.Millisecond)
		}
		if n := e.fetches.Load(); n != 4 {
			t.Errorf("%d fetches, want the first, the shared one and one for each cool-down", n)
		}
	})
}

func TestStaleKeysServeForAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, set := follow(t, fake.KeySet(t, fake.Key(t, "a")))
		count(t, set)
		e.body.Store("<html>")
		time.Sleep(59 * time.Minute)
		if count(t, set) != 1 || set.Ready() != nil {
			t.Error("the last good keys are gone too soon")
		}
		time.Sleep(2 * time.Minute)
		_, err := set.Current(t.Context())
		fake.Want(t, err, reason.KeysUnavailable)

		e.body.Store(`{"keys": []}`)
		time.Sleep(6 * time.Second)
		if count(t, set) != 0 {
			t.Error("a withdrawn key is back")
		}
	})
}

func TestAWithdrawnKeyGoesWithinAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		kept := fake.Key(t, "kept")
		e, set := follow(t, fake.KeySet(t, kept, fake.Key(t, "leaked")))
		count(t, set)
		e.body.Store(fake.KeySet(t, kept))
		time.Sleep(time.Minute + 20*time.Millisecond) // and the fetch
		if count(t, set) != 1 {
			t.Error("it is still trusted")
		}
	})
}

func TestOnlyUsableKeysAreKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		others := `[{"kty": "AKP", "alg": "ML-DSA-44"}, {"kty": "oct", "k": "c2VjcmV0"}, {"kty": "EC", "crv": "secp256k1"}, 7, {"x5c": ["junk"],`
		if _, set := follow(t, strings.Replace(fake.KeySet(t, fake.Key(t, "a")), "[{", others, 1)); count(t, set) != 1 {
			t.Error("want just the one key that we know")
		}
		for _, body := range []string{`{}`, `{"keys": [` + strings.Repeat("{},", 100) + `{}]}`, `{"keys": []}` + strings.Repeat(" ", 1<<20)} {
			_, set := follow(t, body)
			_, err := set.Current(t.Context())
			fake.Want(t, err, reason.KeysUnavailable)
		}
	})
}

func TestDiscovery(t *testing.T) {
	discover := func(issuer string) error {
		set, err := keys.Open(keys.Source{Issuer: issuer}, nil, observe.Sinks{})
		fake.Check(t, err)
		defer set.Close()
		_, err = set.Current(t.Context())
		return err
	}
	for _, path := range []string{"", "/", "/realms/shop"} {
		fake.Check(t, discover(fake.NewIssuer(t, path).Name))
	}
	issuer := fake.NewIssuer(t, "/")
	configured := strings.TrimSuffix(issuer.Name, "/")
	if err := discover(configured); !strings.Contains(fmt.Sprint(err), fmt.Sprintf("%q but calls itself %q", configured, issuer.Name)) {
		t.Errorf("got %v, want both spellings", err)
	}
	issuer.Mux.HandleFunc("/.well-known/oauth-authorization-server/tenant", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": "http://unencrypted.example/keys"}`, issuer.Name+"tenant")
	})
	set, err := keys.Open(keys.Source{Issuer: issuer.Name + "tenant"}, nil, observe.Sinks{})
	fake.Check(t, err)
	defer set.Close()
	if _, err := set.Current(t.Context()); !strings.Contains(fmt.Sprint(err), "is not encrypted") {
		t.Errorf("got %v, want RFC 8414 metadata found and its URL refused", err)
	}
}

func TestTheBearerTokenStaysWithItsHost(t *testing.T) {
	issuer, other := fake.NewIssuer(t, ""), fake.NewIssuer(t, "")
	issuer.Mux.HandleFunc("/own/.well-known/openid-configuration", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer secret" {
			fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": %q}`, issuer.Name+"/own", other.Name+"/theirs")
		}
	})
	other.Mux.HandleFunc("/theirs", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "" {
			fmt.Fprint(w, fake.KeySet(t, other.Key))
		}
	})
	set, err := keys.Open(keys.Source{Issuer: issuer.Name + "/own", TokenFile: fake.File(t, "\uFEFFsecret\r\n")}, nil, observe.Sinks{})
	fake.Check(t, err)
	defer set.Close()
	if count(t, set) != 1 {
		t.Error("no key")
	}
}
