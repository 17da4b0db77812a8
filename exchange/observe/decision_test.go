package observe_test

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/txntoken"
)

func TestTextStaysTextAndTokensStayOut(t *testing.T) {
	var out strings.Builder
	const subject = "a\"}\n{\"result\":\"allow\x1b[2J\u2028"
	token := fake.Sign(t, fake.Key(t, "k"), "", fake.Claims{"sub": "x"})
	observe.Sinks{Decisions: &out}.Record(t.Context(), observe.DecisionLog{}, observe.Decision{
		Result: observe.Denied, Subject: subject, Host: "\xff", Actor: txntoken.Object{"sub": []byte(`{
			"t": "` + token + `"}`)},
	})
	var line observe.Decision
	fake.Check(t, json.Unmarshal([]byte(out.String()), &line))
	if line.Subject != subject || line.Result != observe.Denied || strings.Count(out.String(), "\n") != 1 || strings.Contains(out.String(), "eyJ") {
		t.Errorf("the line is %s", &out)
	}
}
