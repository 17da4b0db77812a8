package txntoken

import (
	"github.com/go-jose/go-jose/v4"

	"github.com/txngate/txngate/exchange/internal/jwt"
)

// Sign returns the claims as a Txn-Token. The key's Algorithm must be set.
// It refuses to make a token that [Verifier.Verify] would find incomplete or
// too large.
func Sign(claims Claims, key jose.JSONWebKey) (string, error) {
	if err := claims.complete(); err != nil {
		return "", err
	}
	return jwt.Sign(key, jwt.TypeTxnToken, claims.wire())
}
