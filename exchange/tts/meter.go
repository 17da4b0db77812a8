package tts

import (
	"io"
	"sync/atomic"

	"github.com/txngate/txngate/exchange/reason"
)

// smallForm is the size up to which a form is never refused for the bytes that others
// hold, so that a stranger's large uploads do not shut ordinary requests out.
const smallForm = 16 << 10

// A meter counts a form, as it arrives, among the bytes that all requests hold.
type meter struct {
	body        io.Reader
	all         *atomic.Int64
	limit, read int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.body.Read(p)
	m.read += int64(n)
	if m.all.Add(int64(n)) > m.limit && m.read > smallForm {
		return n, reason.Overloaded.Because("limits.inFlightBytes is %d", m.limit)
	}
	return n, err
}

func (m *meter) release() { m.all.Add(-m.read) }
