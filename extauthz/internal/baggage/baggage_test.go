package baggage_test

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	otel "go.opentelemetry.io/otel/baggage"

	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/extauthz/internal/baggage"
)

func TestHandlesAreBoundedAndDieWithTheirToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var handles baggage.Handles
		keep := func(token string) string { return handles.Keep(token, time.Now().Add(time.Minute), 2) }
		first, second, third := keep("a"), keep("b"), keep("b")
		if _, err := handles.Token(first); !errors.Is(err, reason.HandleUnknown) {
			t.Errorf("the oldest: %v", err)
		}
		if token, err := handles.Token(second); token != "b" || second == third {
			t.Errorf("got %q, %v", token, err)
		}
		time.Sleep(time.Minute)
		if _, err := handles.Token(third); !errors.Is(err, reason.HandleExpired) {
			t.Errorf("after its token: %v", err)
		}
	})
}

// FuzzCut holds that OpenTelemetry finds our handle and no other, and every other member unchanged.
func FuzzCut(f *testing.F) {
	f.Add("a=1;p=q, txngate-handle = x ,b=%20")
	f.Add("TXNGATE-HANDLE=x,txngate-handle=y;z,,\xff=1")
	f.Fuzz(func(t *testing.T, header string) {
		_, rest := baggage.Cut(header)
		if handles, again := baggage.Cut(baggage.With(rest, "ours")); len(handles) != 1 || handles[0] != "ours" || again != rest || !utf8.ValidString(rest) {
			t.Fatalf("%q comes back as %q with the handles %q", rest, again, handles)
		}
		before, err := otel.Parse(header)
		after, _ := otel.Parse(rest)
		if after.Member(baggage.Key).Key() != "" {
			t.Errorf("a caller's handle is left in %q", rest)
		}
		for _, m := range before.Members() {
			same := strings.TrimSpace(after.Member(m.Key()).String()) == strings.TrimSpace(m.String()) // a header cannot end in a space
			if err == nil && !strings.EqualFold(m.Key(), baggage.Key) && utf8.ValidString(header) && !same {
				t.Errorf("%s became %s", m, after.Member(m.Key()))
			}
		}
	})
}
