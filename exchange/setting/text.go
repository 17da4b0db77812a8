package setting

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"github.com/txngate/txngate/exchange/internal/reread"
)

// ReadText reads a file that a person wrote, and returns it as UTF-8 with Unix
// line ends, whichever way their editor saved it.
func ReadText(path string) ([]byte, error) {
	data, err := reread.Text(path)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, fmt.Errorf("%s: looks like UTF-16 without a byte-order mark, or is not text; save it as UTF-8", path)
	}
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("%s:%d: is not UTF-8; save the file as UTF-8", path, i+1)
		}
	}
	return data, nil
}
