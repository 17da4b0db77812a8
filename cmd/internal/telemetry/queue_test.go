package telemetry

import (
	"io"
	"strings"
	"testing"
)

func TestASlowReaderCostsLinesNotTime(t *testing.T) {
	const lines = 5000
	reader, writer := io.Pipe() // which blocks until it is read
	dropped := 0
	q := newQueue(writer, func(n float64) { dropped += int(n) })
	line := strings.Repeat("x", 999) + "\n"
	for range lines {
		_, _ = q.Write([]byte(line))
	}
	go func() { writer.CloseWithError(q.close(t.Context())) }()
	written, err := io.ReadAll(reader)
	if err != nil || dropped == 0 || string(written) != strings.Repeat(line, lines-dropped) {
		t.Errorf("%d bytes were written and %d lines dropped: %v", len(written), dropped, err)
	}
}
