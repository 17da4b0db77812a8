package extauthz

import (
	"context"
	"time"

	"google.golang.org/grpc/tap"

	"github.com/txngate/txngate/exchange/reason"
)

// answerMargin, or else a quarter of the time left, is kept back from Envoy's
// deadline so that our denial arrives before its own time-out does. It is wide
// because Envoy's clock starts first, and a throttled container stalls.
const answerMargin = 500 * time.Millisecond

type arrivalKey struct{}

// stampArrival runs as a check is read from the connection, before it waits for CPU.
func stampArrival(ctx context.Context, _ *tap.Info) (context.Context, error) {
	return context.WithValue(ctx, arrivalKey{}, time.Now()), nil
}

func arrival(ctx context.Context) time.Time {
	if at, ok := ctx.Value(arrivalKey{}).(time.Time); ok {
		return at
	}
	return time.Now()
}

// workUntil returns when the work on a check must end.
//
// It refuses a check that has spent a third of Envoy's time waiting for CPU. That
// check may have waited as long again to be read, and serving it would only make
// those behind it late too. No count of checks in flight sees this queue, which
// is the Go scheduler's.
func workUntil(arrived, deadline time.Time) (time.Time, error) {
	now := time.Now()
	if waited := now.Sub(arrived); waited > deadline.Sub(arrived)/3 {
		return now, reason.Overloaded.Because("it waited %s for CPU", waited.Round(time.Millisecond))
	}
	return deadline.Add(-min(answerMargin, deadline.Sub(now)/4)), nil
}
