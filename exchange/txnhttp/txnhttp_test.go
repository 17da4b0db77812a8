package txnhttp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	"github.com/txngate/txngate/exchange/txnhttp"
)

type recorder map[string]string

func (sent recorder) RoundTrip(r *http.Request) (*http.Response, error) {
	sent[r.URL.Host] = r.Header.Get("Txn-Token")
	return httptest.NewRecorder().Result(), nil
}

func TestTheTokenGoesOnlyToListedHosts(t *testing.T) {
	want := recorder{"ledger.shop.example:8080": "secret", "Billing": "secret", "shop.example": "", "evilshop.example": "", "models.example": ""}
	sent := recorder{}
	client := &http.Client{Transport: &txnhttp.Transport{Hosts: []string{"*.shop.example", "billing"}, Base: sent}}
	service := txnhttp.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if shown := fmt.Sprint(r.Header, r.Context()); strings.Contains(shown, "secret") {
			t.Errorf("printing the request shows the token: %s", shown)
		}
		for host := range want {
			onward, _ := http.NewRequestWithContext(r.Context(), http.MethodGet, "http://"+host, http.NoBody)
			if resp, err := client.Do(onward); err == nil {
				_ = resp.Body.Close()
			}
		}
	}))
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", http.NoBody)
	r.Header.Set("Txn-Token", "secret")
	if service.ServeHTTP(httptest.NewRecorder(), r); fmt.Sprint(sent) != fmt.Sprint(want) {
		t.Errorf("got %v, want %v", sent, want)
	}
}

func TestItNeedsOnlyTheStandardLibrary(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.Name}}{{end}}").Output()
	if err != nil || strings.TrimSpace(string(out)) != "txnhttp" {
		t.Errorf("it depends on %s (%v)", out, err)
	}
}
