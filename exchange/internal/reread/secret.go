package reread

import (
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

// Secret follows a file that holds one token or password.
func Secret(log *slog.Logger, path string) (*Value[string], error) {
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
