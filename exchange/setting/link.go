package setting

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

// A Link says how the connection to another server is secured.
type Link struct {
	// CAFile holds the roots that replace the system's.
	CAFile string `yaml:"caFile,path"`
	// MeshTLS states that the mesh encrypts this link, which allows http URLs.
	MeshTLS bool `yaml:"meshTLS"`
}

// CheckURL reports whether a token or a key may travel over this link to raw.
func (l Link) CheckURL(raw string) error {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return errors.New("is not a URL such as https://host/path")
	case u.User != nil:
		return errors.New("must not hold a user name or password")
	case u.Scheme == "http" && !l.MeshTLS && !Loopback(u.Hostname()):
		return fmt.Errorf("%.200q is not encrypted; use https, or set meshTLS: true if the mesh encrypts this link", raw)
	}
	return nil
}

// Loopback reports whether host can only be this machine.
func Loopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}
