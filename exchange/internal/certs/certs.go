// Package certs supplies a process's TLS certificate and trust roots, from
// files or from the SPIFFE Workload API. Both rotate without a restart.
package certs

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spiffe/go-spiffe/v2/workloadapi"

	"github.com/txngate/txngate/exchange/internal/reread"
)

// A Source gives the current certificate and roots. Either may be nil.
type Source interface {
	Current() (*tls.Certificate, *x509.CertPool, error)
	Close() error
}

// Files returns a source that follows PEM files. Any of the names may be empty.
func Files(log *slog.Logger, certFile, keyFile, caFile string) (Source, error) {
	value, err := reread.New(log, func() (m material, err error) {
		if certFile != "" || keyFile != "" {
			cert, err := tls.LoadX509KeyPair(certFile, keyFile)
			if err != nil {
				return m, fmt.Errorf("certificate and key: %w", err)
			}
			m.cert = &cert
		}
		if caFile != "" {
			m.roots, err = readRoots(caFile)
		}
		return m, err
	})
	return files{value}, err
}

type material struct {
	cert  *tls.Certificate
	roots *x509.CertPool
}

type files struct{ value *reread.Value[material] }

func (f files) Current() (*tls.Certificate, *x509.CertPool, error) {
	m := f.value.Get()
	return m.cert, m.roots, nil
}

func (files) Close() error { return nil }

func readRoots(path string) (*x509.CertPool, error) {
	pem, err := reread.Text(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return roots, nil
}

const firstSVIDTimeout = 30 * time.Second

// WorkloadAPI returns a source that follows the X.509 SVID at a Workload API
// socket, and waits for the first one. Its roots are those of the SVID's own
// SPIFFE trust domain; federated bundles are not used.
func WorkloadAPI(ctx context.Context, socket string) (Source, error) {
	ctx, cancel := context.WithTimeout(ctx, firstSVIDTimeout)
	defer cancel()
	if strings.HasPrefix(socket, "/") {
		socket = "unix://" + socket
	}
	source, err := workloadapi.NewX509Source(ctx, workloadapi.WithClientOptions(workloadapi.WithAddr(socket)))
	if err != nil {
		return nil, fmt.Errorf("no SVID from the Workload API at %s: %w", socket, err)
	}
	return svids{source}, nil
}

type svids struct{ *workloadapi.X509Source }

func (s svids) Current() (*tls.Certificate, *x509.CertPool, error) {
	svid, err := s.GetX509SVID()
	if err != nil {
		return nil, nil, err
	}
	bundle, err := s.GetX509BundleForTrustDomain(svid.ID.TrustDomain())
	if err != nil {
		return nil, nil, err
	}
	cert := &tls.Certificate{PrivateKey: svid.PrivateKey}
	for _, c := range svid.Certificates {
		cert.Certificate = append(cert.Certificate, c.Raw)
	}
	return cert, pool(bundle.X509Authorities()), nil
}

func pool(certs []*x509.Certificate) *x509.CertPool {
	p := x509.NewCertPool()
	for _, c := range certs {
		p.AddCert(c)
	}
	return p
}

// WithRoots returns a source with the certificate of one and the roots of another.
func WithRoots(certificate, roots Source) Source { return mixed{certificate, roots} }

type mixed struct {
	Source
	roots Source
}

func (m mixed) Current() (*tls.Certificate, *x509.CertPool, error) {
	cert, _, err := m.Source.Current()
	if err != nil {
		return nil, nil, err
	}
	_, roots, err := m.roots.Current()
	return cert, roots, err
}
