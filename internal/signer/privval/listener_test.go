package privval

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cometbft/cometbft/libs/protoio"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	pb "github.com/cometbft/cometbft/proto/tendermint/privval"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/signertest"
)

// spoiling has the validator's key, and lets spoil at each signed vote.
func spoiling(spoil func(*pb.Message) *pb.Message) signertest.Dialer {
	kms := newTMKMS()
	return signertest.Dialer{Answer: func(request *pb.Message) *pb.Message {
		answer := kms.Answer(request)
		if answer.GetSignedVoteResponse() != nil {
			return spoil(answer)
		}
		return answer
	}}
}

func TestAddresses(t *testing.T) {
	id, peerID := signertest.ID(signerKey), signertest.PeerID(signerKey)
	for text, want := range map[string]address{
		"tcp://0.0.0.0:26659": {"tcp", "0.0.0.0:26659", ""},
		"[::1]:26659":         {"tcp", "[::1]:26659", ""},
		"tcp://" + strings.ToUpper(id) + "@:26659": {"tcp", ":26659", id},
		"unix:///run/a@b.sock":                     {"unix", "/run/a@b.sock", ""},
		"noise://" + peerID + "@192.0.2.1:26659":   {"noise", "192.0.2.1:26659", peerID},
	} {
		if got, err := parseAddress(text); got != want || err != nil {
			t.Errorf("%s gives %+v, %v", text, got, err)
		}
	}
	for text, flaw := range map[string]string{
		"tcp://localhost": "host and port", "tcp://:70000": "65535", "unix://": "path", "grpc://:1": "scheme",
		"noise://:1": "peer ID is missing", "noise://" + id + "@:1": "no peer ID", "tcp://" + peerID + "@:1": "40 hex", "tcp://@:1": "40 hex",
	} {
		expectError(t, CheckAddress(text), nil, flaw)
	}
}

func TestOnlyThePinnedSignerIsAdmitted(t *testing.T) {
	for scheme, id := range map[string]func(chain.PrivKey) string{"tcp": signertest.ID, "noise": signertest.PeerID} {
		t.Run(scheme, func(t *testing.T) {
			r := listen(t, Options{Address: scheme + "://" + id(signerKey) + "@127.0.0.1:0"})
			signertest.Dialer{Identity: otherKey, NodeID: id(nodeKey), Answer: func(*pb.Message) *pb.Message {
				t.Error("a stranger was asked something")
				return nil
			}}.Start(t, r.Addr())
			r.awaitAbsence("its ID is " + id(otherKey))

			signertest.Dialer{Identity: signerKey, NodeID: id(nodeKey), Answer: newTMKMS().Answer}.Start(t, r.Addr())
			r.awaitSigners(1)
			r.signHeight(1)
		})
	}
}

func TestFirstUsableKeyIsKeptIfNoneIsExpected(t *testing.T) {
	l, err := Listen(Options{Address: loopback, Identity: nodeKey, ChainID: testChain, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer l.Close()
	r := &rig{Listener: l, t: t}
	stop := signertest.Dialer{Answer: func(*pb.Message) *pb.Message {
		return &pb.Message{Sum: &pb.Message_PubKeyResponse{PubKeyResponse: &pb.PubKeyResponse{
			PubKey: cmtcrypto.PublicKey{Sum: &cmtcrypto.PublicKey_Secp256K1{Secp256K1: make([]byte, 33)}},
		}}}
	}}.Start(t, l.Addr())
	r.awaitAbsence("not Ed25519")
	stop()

	stop = signertest.Dialer{Answer: newTMKMS().Answer}.Start(t, l.Addr())
	<-l.HasKey()
	stop()
	signertest.Dialer{Answer: (&signertest.TMKMS{Key: otherKey, ChainID: testChain}).Answer}.Start(t, l.Addr())
	if r.awaitAbsence("it has the key"); l.PubKey() != validatorKey.PubKey() {
		t.Errorf("the key is %v", l.PubKey())
	}
}

func TestSilentCallersKeepNoSignerOut(t *testing.T) {
	r := listen(t, Options{Address: loopback, timeout: time.Hour})
	var strangers []net.Conn
	for range maxCallers + 1 {
		c, err := net.Dial("tcp", r.socket.Addr().String())
		must(t, err)
		defer c.Close()
		strangers = append(strangers, c)
	}
	expectHangUp(t, strangers[0])
	signertest.Dialer{Answer: newTMKMS().Answer}.Start(t, r.Addr())
	r.awaitSigners(1)
	r.signHeight(1)
}

func TestSilentCallerIsHungUpOn(t *testing.T) {
	for _, address := range []string{loopback, "unix://" + socketPath(t)} {
		at := listen(t, Options{Address: address, timeout: 2 * firstWord}).socket.Addr()
		c, err := net.Dial(at.Network(), at.String())
		must(t, err)
		defer c.Close()
		expectHangUp(t, c)
	}
}

func expectHangUp(t *testing.T, c net.Conn) {
	t.Helper()
	must(t, c.SetDeadline(time.Now().Add(await.Patience)))
	if _, err := io.Copy(io.Discard, c); err != nil && !errors.Is(err, syscall.ECONNRESET) {
		t.Fatal(err)
	}
}

func TestLaterSignersStandByUntilTheFirstFails(t *testing.T) {
	var isLying atomic.Bool
	var asked atomic.Int64
	r := connected(t, spoiling(func(m *pb.Message) *pb.Message {
		if isLying.Load() {
			m.GetSignedVoteResponse().Vote.Signature[0]++
		}
		return m
	}))
	stop := spoiling(func(m *pb.Message) *pb.Message {
		asked.Add(1)
		return m
	}).Start(t, r.Addr())
	r.awaitSigners(2)
	if r.signHeight(1); asked.Load() > 0 {
		t.Fatal("the second was asked while the first worked")
	}

	isLying.Store(true)
	expectError(t, r.vote(prevote(2, 0, 1)), chain.ErrSignRefused, "not the key's signature")
	must(t, errors.Join(r.vote(prevote(2, 0, 1)), r.vote(precommit(2, 0, 1))))

	isLying.Store(false)
	stop()
	r.awaitSigners(1)
	r.signHeight(3)
}

func TestCrowdOfStandbysDisplacesNoSigner(t *testing.T) {
	r := connected(t, signertest.Dialer{Answer: newTMKMS().Answer})
	var greetings atomic.Int64
	for range maxSessions {
		kms := newTMKMS()
		signertest.Dialer{Answer: func(m *pb.Message) *pb.Message {
			if m.GetPubKeyRequest() != nil {
				greetings.Add(1)
			} else if m.GetPingRequest() == nil {
				t.Error("a standby was asked to sign")
			}
			return kms.Answer(m)
		}}.Start(t, r.Addr())
	}
	await.True(t, "standbys have had to make room", func() bool { return greetings.Load() > 2*maxSessions })
	r.signHeight(1)
}

func TestLateAnswerIsNeverTakenForTheNext(t *testing.T) {
	r, late := listen(t, Options{Address: loopback, timeout: time.Second}), make(chan struct{})
	spoiling(func(m *pb.Message) *pb.Message {
		<-late
		return m
	}).Start(t, r.Addr())
	r.awaitSigners(1)
	err := r.vote(prevote(1, 0, 1))
	close(late)
	expectError(t, err, signing.ErrAway, "no answer in 1s")
	r.awaitSigners(1)
	must(t, r.vote(precommit(1, 0, 1)))
}

func TestNonsenseIsNoSignature(t *testing.T) {
	for name, spoil := range map[string]func(*pb.Message){
		"a short signature": func(m *pb.Message) { m.GetSignedVoteResponse().Vote.Signature = []byte{1} },
		"another time":      func(m *pb.Message) { m.GetSignedVoteResponse().Vote.Timestamp = time.Time{} },
		"a ping's answer":   func(m *pb.Message) { m.Sum = &pb.Message_PingResponse{PingResponse: &pb.PingResponse{}} },
		"nothing":           func(m *pb.Message) { m.Sum = nil },
		"too much":          func(m *pb.Message) { m.GetSignedVoteResponse().Vote.Extension = make([]byte, maxAnswer) },
	} {
		r := connected(t, spoiling(func(m *pb.Message) *pb.Message {
			spoil(m)
			return m
		}))
		if r.vote(prevote(1, 0, 1)) == nil {
			t.Errorf("%s was taken", name)
		}
	}
}

func TestSignerThatSpeaksUnaskedIsHungUpOn(t *testing.T) {
	path := socketPath(t)
	r := listen(t, Options{Address: "unix://" + path, idleTime: time.Hour})
	c, err := net.Dial("unix", path)
	must(t, err)
	defer c.Close()
	var request pb.Message
	_, err = protoio.NewDelimitedReader(c, maxGreeting).ReadMsg(&request)
	must(t, err)
	for range 2 {
		_, err = protoio.NewDelimitedWriter(c).WriteMsg(newTMKMS().Answer(&request))
		must(t, err)
	}
	r.awaitAbsence("it spoke unasked")
}

func TestOnlyAnAbandonedSocketIsReplaced(t *testing.T) {
	path := socketPath(t)
	o := Options{Address: "unix://" + path, Identity: nodeKey, Logger: slog.New(slog.DiscardHandler)}
	must(t, os.WriteFile(path, nil, 0o600))
	_, err := Listen(o)
	expectError(t, err, syscall.EADDRINUSE, "")
	must(t, os.Remove(path))

	live, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must(t, err)
	_, err = Listen(o)
	expectError(t, err, syscall.EADDRINUSE, "")

	live.SetUnlinkOnClose(false)
	must(t, live.Close())
	listen(t, o)
}
