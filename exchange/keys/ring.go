package keys

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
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
	files := &keyFiles{log: log}
	value, err := reread.New(log, func() (folder, error) { return files.read(dir) })
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(value.Get()) == 0 {
		err = errNoKey(dir)
	}
	if err != nil {
		return nil, err
	}
	return &Ring{dir, value}, nil
}

// keyFiles reads a folder again and again. After the first time, a file that
// cannot be read counts as it last did, or not at all, so that it never keeps
// the deletion of another from taking effect.
type keyFiles struct {
	log     *slog.Logger
	last    folder
	failing map[string]bool // nil until the first read has succeeded
}

func (k *keyFiles) read(dir string) (folder, error) {
	failing := map[string]bool{}
	f, err := readFolderWith(dir, func(path string) (keyFile, error) {
		file, err := readKeyFile(path)
		if err == nil || k.failing == nil || errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
		if failing[path] = true; !k.failing[path] {
			k.log.Error("a key file cannot be read", "error", err)
		}
		if i := slices.IndexFunc(k.last, func(known keyFile) bool { return known.path == path }); i >= 0 {
			return k.last[i], nil
		}
		return file, fs.ErrNotExist
	})
	if err == nil {
		k.last, k.failing = f, failing
	}
	return f, err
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
