package keys_test

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/txngate/txngate/exchange/internal/fake"
	"github.com/txngate/txngate/exchange/keys"
	"github.com/txngate/txngate/exchange/reason"
)

func newRing(t *testing.T) (string, *keys.Ring) {
	t.Helper()
	dir := t.TempDir()
	fake.Check(t, keys.Generate(dir, ""))
	ring, err := keys.OpenRing(dir, slog.New(slog.DiscardHandler))
	fake.Check(t, err)
	return dir, ring
}

func TestAKeyIsPublishedBeforeAndAfterItSigns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, ring := newRing(t)
		fake.Check(t, keys.Rotate(dir, "EdDSA", 10*time.Minute))
		for _, step := range []struct {
			after time.Duration
			want  string
		}{
			{2 * time.Second, "signing pending; ES256 signs; 2 published"},
			{10 * time.Minute, "retiring signing; EdDSA signs; 2 published"},
			{16 * time.Minute, "retiring signing; EdDSA signs; 2 published"}, // past the longest lifetime of a token
			{5 * time.Minute, "retired signing; EdDSA signs; 1 published"},
		} {
			time.Sleep(step.after)
			infos, _ := keys.List(dir)
			signer, _ := ring.Signer()
			published, _ := ring.Current(t.Context())
			if got := fmt.Sprintf("%s %s; %s signs; %d published", infos[0].State, infos[1].State, signer.Algorithm, len(published)); got != step.want || !published[0].IsPublic() {
				t.Errorf("got %q, want %q", got, step.want)
			}
		}
		fake.Check(t, keys.Rotate(dir, "", time.Minute))
		if infos, _ := keys.List(dir); len(infos) != 2 || infos[0].State != keys.Signing || infos[1].Algorithm != "EdDSA" {
			t.Errorf("after the next rotation: %+v", infos)
		}
	})
}

func TestABrokenFileDoesNotBlockAWithdrawal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, ring := newRing(t)
		infos, _ := keys.List(dir)
		fake.Check(t, os.WriteFile(infos[0].File, []byte(`{"version": 1, "sig`), 0o600))
		time.Sleep(2 * time.Second)
		_, err := ring.Signer()
		fake.Want(t, err, "") // its last good contents

		fake.Check(t, os.Rename(infos[0].File, filepath.Join(dir, "stray.json")))
		time.Sleep(2 * time.Second)
		_, err = ring.Signer()
		fake.Want(t, err, reason.KeysUnavailable)
		if _, err := keys.OpenRing(dir, slog.Default()); !strings.Contains(fmt.Sprint(err), "stray.json: is not a key file") {
			t.Errorf("at start-up: %v", err)
		}
	})
}

func TestPEMKeysAndFutureFormats(t *testing.T) {
	der, err := x509.MarshalPKCS8PrivateKey(fake.Key(t, "").Key)
	fake.Check(t, err)
	dir := t.TempDir()
	fake.Check(t, os.WriteFile(filepath.Join(dir, "tls.key"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))
	fake.Check(t, os.WriteFile(filepath.Join(dir, "tls.crt"), []byte("not ours to read"), 0o600))
	if infos, err := keys.List(dir); len(infos) != 1 || infos[0].State != keys.Signing || infos[0].Algorithm != "ES256" {
		t.Errorf("got %+v, %v", infos, err)
	}
	fake.Check(t, os.WriteFile(filepath.Join(dir, "next.json"), []byte(`{"version": 2}`), 0o600))
	if _, err := keys.List(dir); !strings.Contains(fmt.Sprint(err), "upgrade txngate") {
		t.Errorf("got %v", err)
	}
}
