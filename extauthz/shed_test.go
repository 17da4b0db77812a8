package extauthz

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestACheckThatWaitedTooLongIsShed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHop(t, Inbound{})
		for waited, want := range map[time.Duration]string{
			0: "allow", 999 * time.Millisecond: "allow", 1001 * time.Millisecond: "503 overloaded", time.Minute: "503 overloaded",
		} {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
			ctx, err := stampArrival(ctx, nil)
			must(t, err)
			time.Sleep(waited)
			if got := verdict(h.check(ctx, roleInbound, get("/", h.token()))); got != want {
				t.Errorf("after %s of 3s: got %s, want %s", waited, got, want)
			}
			cancel()
		}
	})
}
