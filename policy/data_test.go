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
		{"limits/data.yaml", "most: 900\n---\n# nothing\n---\nmost: 1", "data.yaml:5:1: a second document starts here"},
		{"limits/data.yaml", "most: 900\n...\nmost: 1", "a second document starts here"},
		{"limits/data.yaml", "most: 1,000", "data.yaml:1: 1,000 would be read as text"},
		{"limits/data.yaml", "a: 1\nb:\n- 1 000.50", "data.yaml:3: 1 000.50 would be read as text"},
		{"limits/data.yaml", "most: 1.000,5", "would be read as text"},
		{"limits.json", `{"most": 1}`, "p.rego:3: nothing defines data.limits, and "},
		{"values.yml", "limits: {most: 1}", "values.yml is not read"},
		{"limits/Data.JSON", `{"most": 1}`, "nothing defines data.limits.most, and "},
	} {
		config := policy.Config{Path: folder(t, map[string]string{"p.rego": rego, c.file: c.text})}
		if err := config.Validate(policy.Environment{}); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s with %q: got %v, want %q", c.file, c.text, err, c.want)
		}
	}
}

// The charts put the sidecar's own file there.
func TestOtherFilesMayLieBesideAPolicy(t *testing.T) {
	dir := folder(t, map[string]string{
		"p.rego": "package txngate\nimport data.txngate.txn\nallow := [data.most, data.users[input.token.sub], txn.hop_count, data.other.rule]\n" +
			"paused if data.limits.paused\nclosed if data.flags.closed",
		"other.rego":       "package other\nrule := true",
		"data.json":        `{"most": 9007199254740993, "users": {"u": 1}}`,
		"limits/data.yaml": "%YAML 1.1\n---\nquoted: '1,000'\ntagged: !!str 1,000\nip: 10.0.0.1\ntext: |\n  ---\n  1,000\n---\n# the end\n",
		"sidecar.yaml":     "limits: {inFlight: 5}\ninbound: {}",
	})
	if got := decide(t, open(t, policy.Config{Path: dir, Timeout: 10 * time.Second}, policy.Environment{}), `{"token": {"txn": "t", "sub": "u"}}`); got != "[9007199254740993, 1, 0, true]" {
		t.Errorf("got %s", got)
	}
}
