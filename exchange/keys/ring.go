package keys

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/txngate/txngate/exchange/internal/reread"
	"github.com/txngate/txngate/exchange/reason"
)

// A Ring is the token service's private keys. It follows their folder, at most
// a second behind, so deleting a file withdraws its key.
type Ring struct {
	dir    string
	folder *reread.Value[folder]
}

// OpenRing opens a folder that holds at least one key.
func OpenRing(dir string, log *slog.Logger) (*Ring, error) {
	value, err := reread.New(log, func() (folder, error) { return readFolder(dir) })
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(value.Get()) == 0 {
		err = errNoKey(dir)
	}
	if err != nil {
		return nil, err
	}
	return &Ring{dir, value}, nil
}

// Signer returns the private key that signs now.
func (r *Ring) Signer() (jose.JSONWebKey, error) {
	f := r.folder.Get()
	if len(f) == 0 {
		return jose.JSONWebKey{}, reason.KeysUnavailable.Because("%w", errNoKey(r.dir))
	}
	return f[f.signer(time.Now())].Signing, nil
}

// Current returns the public signing keys that are published now.
func (r *Ring) Current(context.Context) ([]jose.JSONWebKey, error) {
	return r.folder.Get().published(), nil
}

// Refresh is like Current, but also finds a key that another replica has only
// just seen.
func (r *Ring) Refresh(context.Context) ([]jose.JSONWebKey, error) {
	return r.folder.Within(reread.Interval / 20).published(), nil
}

func (f folder) published() []jose.JSONWebKey {
	var keys []jose.JSONWebKey
	for i := range f {
		if f.state(i, time.Now()) != Retired {
			keys = append(keys, f[i].Signing.Public())
		}
	}
	return keys
}

// Decrypters returns the private encryption keys in the folder. The first is
// the one to publish: that of the signing key, which every replica has by now.
func (r *Ring) Decrypters() []jose.JSONWebKey {
	f := r.folder.Get()
	var keys []jose.JSONWebKey
	for i, signer := 0, f.signer(time.Now()); i < len(f); i++ {
		if key := f[(signer+i)%len(f)].Encryption; key != nil {
			keys = append(keys, *key)
		}
	}
	return keys
}
