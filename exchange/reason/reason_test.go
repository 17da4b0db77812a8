package reason_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/txngate/txngate/exchange/reason"
)

func TestTheOutermostCodeCounts(t *testing.T) {
	err := fmt.Errorf("context: %w", reason.TTSRefused.Because("%w", reason.ClientInvalid))
	if reason.Of(err) != reason.TTSRefused || reason.Of(errors.New("plain")) != reason.Internal {
		t.Errorf("got %s", reason.Of(err))
	}
}

func TestTheManualHasEveryReason(t *testing.T) {
	manual, err := os.ReadFile("../../docs/reasons.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, code := range reason.All() {
		row := "| `" + string(code) + "` | "
		if !strings.Contains(string(manual), fmt.Sprint(row, code.Status())) && !strings.Contains(string(manual), row+"TTS") {
			t.Errorf("it lacks %s with the status %d", code, code.Status())
		}
	}
	if rows := strings.Count(string(manual), "\n| `"); rows != len(reason.All()) {
		t.Errorf("it has %d rows for %d reasons", rows, len(reason.All()))
	}
}
