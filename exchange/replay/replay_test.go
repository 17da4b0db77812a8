package replay_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/replay"
)

func TestMemoryRefusesRatherThanForgets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, err := replay.Open(replay.Config{MaxEntries: 2}, nil)
		fake.Check(t, err)
		expiry := time.Now().Add(time.Minute)
		spend := func(account, id string) error {
			return store.Spend(t.Context(), reason.GrantReplayed, expiry, account, id)
		}
		fake.Want(t, spend("a", "1"), "")
		fake.Want(t, spend("a", "2"), "")
		fake.Want(t, spend("a", "3"), reason.StoreUnavailable)
		fake.Want(t, spend("b", "1"), "")
		time.Sleep(80 * time.Second) // a replica whose clock is behind would still take it
		fake.Want(t, spend("a", "1"), reason.GrantReplayed)
		time.Sleep(20 * time.Second)
		fake.Want(t, spend("a", "3"), "")
	})
}
