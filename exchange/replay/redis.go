package replay

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/txngate/txngate/exchange/internal/certs"
	"github.com/txngate/txngate/exchange/internal/reread"
	"github.com/txngate/txngate/exchange/setting"
)

const redisTimeout = 500 * time.Millisecond

// shared is a record in Redis or Valkey.
type shared struct {
	*redis.Client
	prefix string
}

func openRedis(c Config, log *slog.Logger) (*shared, error) {
	options, err := redis.ParseURL(c.URL)
	if err != nil { // its message could quote a password
		return nil, errors.New("url has a database or an option that is not valid")
	}
	options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
	options.MaxRetries, options.DialerRetries = 1, 1
	if c.PasswordFile != "" {
		password, err := reread.Secret(log, c.PasswordFile)
		if err != nil {
			return nil, &setting.Problem{Key: "passwordFile", Err: err}
		}
		user := options.Username
		options.CredentialsProvider = func() (string, string) { return user, password.Get() }
	}
	if options.TLSConfig != nil {
		roots, err := certs.Files(log, "", "", c.CAFile)
		if err != nil {
			return nil, err
		}
		host := options.TLSConfig.ServerName
		options.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
			config, err := certs.ClientConfig(roots, host, "")
			if err != nil {
				return nil, err
			}
			return (&tls.Dialer{Config: config}).DialContext(ctx, network, addr)
		}
	}
	return &shared{redis.NewClient(options), cmp.Or(c.Prefix, "txngate:")}, nil
}

func (s *shared) add(ctx context.Context, _ string, key digest, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return s.SetNX(ctx, s.prefix+hex.EncodeToString(key[:]), 1, ttl).Result()
}
