package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"go.uber.org/goleak"
	"google.golang.org/grpc"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/app/executor"
)

func TestMain(m *testing.M) {
	// CometBFT's socket server leaves a goroutine behind for each connection.
	const comet = "github.com/cometbft/cometbft/abci/server.(*SocketServer)."
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(comet+"handleResponses"), goleak.IgnoreAnyFunction(comet+"handleRequests"))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

// echo returns what it is given. A query's path can make it hang or fail.
type echo struct {
	abci.BaseApplication
	hanging, release chan struct{}
}

func newEcho() *echo { return &echo{hanging: make(chan struct{}), release: make(chan struct{})} }

func (e *echo) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	switch req.Path {
	case "hang":
		close(e.hanging)
		<-e.release
	case "fail":
		return nil, errors.New("out of cheese")
	}
	return &abci.ResponseQuery{Value: req.Data}, nil
}

func (*echo) PrepareProposal(_ context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return &abci.ResponsePrepareProposal{Txs: append(req.Txs, []byte(req.Time.Format(time.RFC3339Nano)))}, nil
}

func freeAddress(t *testing.T, scheme string) string {
	if scheme == "unix" {
		dir := must(os.MkdirTemp("", "abci")) //nolint:usetesting // a test's own directory can be too long for a socket
		t.Cleanup(func() { os.RemoveAll(dir) })
		return "unix://" + filepath.Join(dir, "app")
	}
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return scheme + "://" + l.Addr().String()
}

// serve runs CometBFT's own server.
func serve(t *testing.T, addr string, app abci.Application) (stop func()) {
	s := server.NewSocketServer(addr, app)
	if target, ok := strings.CutPrefix(addr, "grpc://"); ok {
		s = server.NewGRPCServer("tcp://"+target, app)
	}
	if err := s.Start(); err != nil {
		t.Fatal(err)
	}
	stop = func() { _ = s.Stop() }
	t.Cleanup(stop)
	return stop
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func dial(t *testing.T, addr string) *App {
	a := must(Dial(patient(t), addr, nil))
	t.Cleanup(func() { a.Close() })
	return a
}

func onEachTransport(t *testing.T, test func(t *testing.T, addr string)) {
	for _, scheme := range []string{"tcp", "unix", "grpc"} {
		t.Run(scheme, func(t *testing.T) { test(t, freeAddress(t, scheme)) })
	}
}

func TestEveryCallGetsItsOwnAnswer(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		serve(t, addr, newEcho())
		a, ctx := dial(t, addr), patient(t)
		c := a.Conns.Consensus
		must(a.Conns.Query.Info(ctx, &abci.RequestInfo{}))
		must(a.Conns.Mempool.CheckTx(ctx, &abci.RequestCheckTx{}))
		must(c.InitChain(ctx, &abci.RequestInitChain{}))
		must(c.ExtendVote(ctx, &abci.RequestExtendVote{}))
		must(c.Commit(ctx, &abci.RequestCommit{}))
		when := time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC)
		if string(must(c.PrepareProposal(ctx, &abci.RequestPrepareProposal{Time: when})).Txs[0]) != when.Format(time.RFC3339Nano) ||
			!must(c.ProcessProposal(ctx, &abci.RequestProcessProposal{})).IsAccepted() ||
			!must(c.VerifyVoteExtension(ctx, &abci.RequestVerifyVoteExtension{})).IsAccepted() ||
			len(must(c.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Txs: [][]byte{{1}, {2}}})).TxResults) != 2 {
			t.Error("an answer came back changed")
		}
		var callers sync.WaitGroup
		for i := range 50 {
			callers.Go(func() {
				data := fmt.Append(nil, i)
				if got := must(a.Conns.Query.Query(ctx, &abci.RequestQuery{Data: data})).Value; !bytes.Equal(got, data) {
					t.Errorf("asked %s, got %s", data, got)
				}
			})
		}
		callers.Wait()
		a.Close()
		wantError(t, errOf(c.Commit(ctx, &abci.RequestCommit{})), "closed")
		if err := a.Run(ctx); err != nil {
			t.Errorf("Run gave %v after Close", err)
		}
	})
}

type logLines chan string

func (l logLines) Write(p []byte) (int, error) {
	select {
	case l <- string(p):
	default:
	}
	return len(p), nil
}

func TestDialWaitsForALateAppUntilItsContextEnds(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		for _, starts := range []bool{false, true} {
			ctx, cancel := context.WithCancel(patient(t))
			lines, done := make(logLines, 1), make(chan error)
			go func() {
				a, err := Dial(ctx, addr, slog.New(slog.NewTextHandler(lines, nil)))
				if err == nil {
					err = a.Close()
				}
				done <- err
			}()
			if line := <-lines; !strings.Contains(line, "waiting for the application") || !strings.Contains(line, addr) {
				t.Errorf("logged %s", line)
			}
			var want error
			if starts {
				serve(t, addr, newEcho())
			} else {
				want = context.Canceled
				cancel()
			}
			if err := <-done; !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
			cancel()
		}
	})
}

func TestDeathIsNoticedWhileIdle(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		stop := serve(t, addr, newEcho())
		a := dial(t, addr)
		stop()
		wantError(t, a.Run(patient(t)), "lost the application at "+addr)
		wantError(t, errOf(a.Conns.Query.Info(patient(t), &abci.RequestInfo{})), "lost the application")
	})
}

func hang(ctx context.Context, a *App, app *echo) <-chan error {
	done := make(chan error, 1)
	go func() { done <- errOf(a.Conns.Query.Query(ctx, &abci.RequestQuery{Path: "hang", Data: []byte("old")})) }()
	<-app.hanging
	return done
}

func TestDeathEndsACallInProgress(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		app := newEcho()
		defer close(app.release)
		stop := serve(t, addr, app)
		a := dial(t, addr)
		done := hang(patient(t), a, app)
		stop()
		wantError(t, <-done, "in Query: lost the application")
		wantError(t, a.Run(patient(t)), "lost the application")
	})
}

func TestAbandonedCallReturnsAndLeavesTheConnectionInStep(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		app := newEcho()
		serve(t, addr, app)
		a := dial(t, addr)
		ctx, cancel := context.WithCancel(patient(t))
		done := hang(ctx, a, app)
		if strings.HasPrefix(addr, "grpc") { // the socket server has one lock for all connections
			must(a.Conns.Consensus.Commit(ctx, &abci.RequestCommit{}))
		}
		cancel()
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		close(app.release)
		if got := must(a.Conns.Query.Query(patient(t), &abci.RequestQuery{Data: []byte("new")})).Value; string(got) != "new" {
			t.Errorf("got the answer %q", got)
		}
	})
}

func TestAppErrorFailsTheCall(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		serve(t, addr, newEcho())
		a := dial(t, addr)
		err := errOf(a.Conns.Query.Query(patient(t), &abci.RequestQuery{Path: "fail"}))
		if strings.HasPrefix(addr, "grpc") {
			wantError(t, err, "out of cheese")
			must(a.Conns.Query.Info(patient(t), &abci.RequestInfo{}))
			return
		}
		// This server may close the connection before it has flushed the exception.
		wantError(t, err, "in Query: lost the application")
		wantError(t, a.Run(patient(t)), "lost the application")
	})
}

// scripted is a socket server that gives every query this answer, or none if nil.
func scripted(t *testing.T, answer *abci.Response) (addr string, queried <-chan struct{}) {
	l, asked := must(net.Listen("tcp", "127.0.0.1:0")), make(chan struct{}, 1)
	var workers sync.WaitGroup
	t.Cleanup(func() { l.Close(); workers.Wait() })
	workers.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			workers.Go(func() {
				defer conn.Close()
				for req := new(abci.Request); abci.ReadMessage(conn, req) == nil; {
					resp := abci.ToResponseFlush()
					switch req.Value.(type) {
					case *abci.Request_Echo:
						resp = abci.ToResponseEcho(req.GetEcho().Message)
					case *abci.Request_Commit:
						resp = abci.ToResponseCommit(&abci.ResponseCommit{})
					case *abci.Request_FinalizeBlock:
						resp = abci.ToResponseException("halt per configuration")
					case *abci.Request_Query:
						if resp = answer; resp == nil {
							asked <- struct{}{}
							<-t.Context().Done()
							return
						}
					}
					_ = abci.WriteMessage(resp, conn) // the next read fails too
				}
			})
		}
	})
	return "tcp://" + l.Addr().String(), asked
}

func TestExceptionOrWrongAnswerIsTheCause(t *testing.T) {
	for want, answer := range map[string]*abci.Response{
		`exception: "out of\ncheese"`: abci.ToResponseException("out of\ncheese"),
		"not asked for":               abci.ToResponseInfo(&abci.ResponseInfo{}),
	} {
		addr, _ := scripted(t, answer)
		a := dial(t, addr)
		wantError(t, errOf(a.Conns.Query.Query(patient(t), &abci.RequestQuery{})), want)
		wantError(t, a.Run(patient(t)), want)
	}
}

func TestHangingQueryDoesNotHoldUpConsensus(t *testing.T) {
	addr, queried := scripted(t, nil)
	a, ctx, done := dial(t, addr), patient(t), make(chan error)
	go func() { done <- errOf(a.Conns.Query.Query(ctx, &abci.RequestQuery{})) }()
	<-queried
	must(a.Conns.Consensus.Commit(ctx, &abci.RequestCommit{}))
	a.Close()
	wantError(t, <-done, "closed")
}

// roomy serves what the test below needs over gRPC.
type roomy struct{ abci.UnimplementedABCIServer }

func (*roomy) Echo(context.Context, *abci.RequestEcho) (*abci.ResponseEcho, error) {
	return &abci.ResponseEcho{}, nil
}

func (*roomy) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return newEcho().PrepareProposal(ctx, req)
}

func TestLargestBlockGoesThereAndBack(t *testing.T) {
	req := &abci.RequestPrepareProposal{Txs: [][]byte{bytes.Repeat([]byte{7}, chain.MaxBlockBytes+1<<20)}}
	socket := freeAddress(t, "tcp")
	serve(t, socket, newEcho())
	limited := freeAddress(t, "grpc")
	serve(t, limited, newEcho())
	tooLarge := &abci.RequestPrepareProposal{Txs: [][]byte{req.Txs[0][:5<<20]}}
	wantError(t, errOf(dial(t, limited).Conns.Consensus.PrepareProposal(patient(t), tooLarge)), "grpc.MaxRecvMsgSize")

	l, s := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer(grpc.MaxRecvMsgSize(maxMessageSize))
	abci.RegisterABCIServer(s, &roomy{})
	go func() { _ = s.Serve(l) }()
	t.Cleanup(s.Stop)
	for _, addr := range []string{socket, "grpc://" + l.Addr().String()} {
		if got := must(dial(t, addr).Conns.Consensus.PrepareProposal(patient(t), req)); !bytes.Equal(got.Txs[0], req.Txs[0]) {
			t.Errorf("%s changed the block", addr)
		}
	}
}

func TestMalformedAddressIsRefusedAtOnce(t *testing.T) {
	for _, addr := range []string{"", "127.0.0.1:1", "http://127.0.0.1:1", "tcp://127.0.0.1", "grpc://127.0.0.1:0", "tcp://127.0.0.1:99999", "unix://"} {
		wantError(t, CheckAddress(addr), "want tcp://HOST:PORT")
	}
	wantError(t, errOf(Dial(t.Context(), "kvstore", nil)), `bad application address "kvstore"`)
}

// failing fails every block.
type failing struct {
	abci.BaseApplication
	fail func() error
}

func (f failing) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return new(abci.ResponseFinalizeBlock), f.fail()
}

func TestFailedBlockIsNotTheLossOfTheApplication(t *testing.T) {
	for _, fail := range []func() error{func() error { return errors.New("upgrade") }, func() error { panic("upgrade") }} {
		addr := freeAddress(t, "unix")
		stop := serve(t, addr, failing{fail: fail})
		a := dial(t, addr)
		for range 2 {
			if err := errOf(a.Conns.Consensus.FinalizeBlock(patient(t), &abci.RequestFinalizeBlock{})); err == nil || errors.Is(err, executor.ErrLost) {
				t.Errorf("got %v", err)
			}
			must(a.Conns.Query.Info(patient(t), &abci.RequestInfo{}))
		}
		stop()
		wantError(t, a.Run(patient(t)), "lost the application")
	}
}

func TestDeathInABlockIsTheLossOfTheApplication(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		app := newEcho()
		defer close(app.release)
		stop := serve(t, addr, failing{fail: func() error { return errOf(app.Query(t.Context(), &abci.RequestQuery{Path: "hang"})) }})
		a, done := dial(t, addr), make(chan error)
		go func() { done <- errOf(a.Conns.Consensus.FinalizeBlock(patient(t), &abci.RequestFinalizeBlock{})) }()
		<-app.hanging
		if stop(); !errors.Is(<-done, executor.ErrLost) {
			t.Error("it counts as a failed block")
		}
	})
}

func TestExceptionInABlockKeepsItsText(t *testing.T) {
	addr, _ := scripted(t, nil)
	err := errOf(dial(t, addr).Conns.Consensus.FinalizeBlock(patient(t), &abci.RequestFinalizeBlock{}))
	wantError(t, err, `in FinalizeBlock: it raised an exception: "halt per configuration"`)
}
