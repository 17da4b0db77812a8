package policy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/txngate/txngate/policy"
)

func TestDataThatCouldBeMisreadIsRefused(t *testing.T) {
	const rego = "package txngate\n\nallow := 5 <= data.limits.most\n"
	for _, c := range []struct{ file, text, want string }{
		{"limits/data.json", "{\n\"most\": 1O}", "data.json:2: is not JSON"},
		{"limits/data.json", `{"most": NaN}`, "data.json:1: is not JSON"},
		{"limits/data.json", `{"most": 1,000}`, "data.json:1: is not JSON"},
		{"limits/data.json", "{\"most\": 1,\n\"most\": 900}", "data.json:2: is not JSON with unique names: duplicate"},
		{"limits/data.json", "", "data.json:1: is not JSON"},
		{"limits/data.yaml", "most: 1\nmost: 900", `data.yaml:2:1: mapping key "most" already defined`},
		{"limits/data.yaml", "most: 900\n---\nmost: 1", "a second document starts here"},
		{"limits/data.yaml", "a:\n\tmost: 1", "indent with spaces"},
		{"limits/data.yaml", "# nothing yet", "data.yaml: is empty"},
		{"limits.json", `{"limits": {"most": 1}}`, "p.rego:3: nothing defines data.limits.most, and "},
	} {
		config := policy.Config{Path: folder(t, map[string]string{"p.rego": rego, c.file: c.text})}
		if err := config.Validate(policy.Environment{}); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s with %q: got %v, want %q", c.file, c.text, err, c.want)
		}
	}
}

func TestOtherFilesMayLieBesideAPolicy(t *testing.T) {
	dir := folder(t, map[string]string{
		"p.rego":       "package txngate\nimport data.txngate.txn\nallow := [data.most, data.users[input.token.sub], txn.hop_count, data.other.rule]",
		"other.rego":   "package other\nrule := true",
		"data.json":    `{"most": 9007199254740993, "users": {"u": 1}}`,
		"sidecar.yaml": "not: data",
	})
	if got := decide(t, open(t, policy.Config{Path: dir, Timeout: 10 * time.Second}, policy.Environment{}), `{"token": {"txn": "t", "sub": "u"}}`); got != "[9007199254740993, 1, 0, true]" {
		t.Errorf("got %s", got)
	}
}
