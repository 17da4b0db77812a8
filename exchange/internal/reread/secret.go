package reread

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Text reads a text file as UTF-8, following its byte-order mark if it has one.
func Text(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return data, err
}

// Secret follows a file that holds one token or password. If there is no such
// file, the error leaves its name out, since that may be the secret itself.
func Secret(log *slog.Logger, path string) (*Value[string], error) {
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("must name a file that holds the secret: %w", errors.Unwrap(err))
	}
	return New(log, func() (string, error) {
		data, err := Text(path)
		if err != nil {
			return "", err
		}
		secret := strings.TrimSpace(string(data))
		if secret == "" {
			return "", fmt.Errorf("%s is empty", path)
		}
		return secret, nil
	})
}
