package sdk

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/log"
)

func TestLinesTakeTheSDKsFormatAndLevel(t *testing.T) {
	var out strings.Builder
	to := log.NewLogger(&out, log.OutputJSONOption(), log.TimeFormatOption(""))
	logger := newLogger(to, "p2p:error,*:info").With("height", 7).WithGroup("peer")
	logger.Debug("dropped")
	logger.Warn("slow", "after", time.Second, slog.Group("last", "err", errors.New("a\nb")))
	const want = `{"level":"warn","height":7,"peer.after":"1s","peer.last.err":"a\nb","message":"slow"}` + "\n"
	if out.String() != want {
		t.Errorf("got  %swant %s", &out, want)
	}

	out.Reset()
	if newLogger(to, "rowcast:debug,*:info").Debug("kept"); !strings.Contains(out.String(), "kept") {
		t.Errorf("a debug line was dropped: %q", &out)
	}
}
