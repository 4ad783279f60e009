package privval

import (
	"errors"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	cmtprivval "github.com/cometbft/cometbft/privval"
	pb "github.com/cometbft/cometbft/proto/tendermint/privval"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/signertest"
)

// filePV is CometBFT's own signer.
func filePV(t *testing.T) func(*pb.Message) *pb.Message {
	key := cmtprivval.NewFilePV(signertest.CometKey(validatorKey), "", filepath.Join(t.TempDir(), "state"))
	return func(request *pb.Message) *pb.Message {
		answer, _ := cmtprivval.DefaultValidationRequestHandler(key, *request, testChain) // the answer has the error
		return &answer
	}
}

func TestEverySignerSignsOverEveryTransport(t *testing.T) {
	for _, scheme := range []string{"tcp", "unix", "noise"} {
		for name, d := range map[string]signertest.Dialer{
			"CometBFT": {Answer: filePV(t)},
			"TMKMS":    {Answer: newTMKMS().Answer},
			"Horcrux":  {Answer: newHorcrux().Answer, AlwaysSecret: true},
		} {
			t.Run(name+" on "+scheme, func(t *testing.T) {
				t.Parallel()
				address := loopback
				switch scheme {
				case "unix":
					address = "unix://" + socketPath(t)
				case "noise":
					address, d.Identity, d.NodeID = "noise://"+signertest.PeerID(signerKey)+"@127.0.0.1:0", signerKey, signertest.PeerID(nodeKey)
				}
				r := listen(t, Options{Address: address})
				d.Start(t, r.Addr())
				r.awaitSigners(1)
				r.signHeight(1)
				must(t, errors.Join(r.vote(extended(2, 0)), r.vote(extended(3, 500<<10))))
			})
		}
	}
}

// The sign state has only the intent then, and the signer has signed.
func TestEverySignerRepeatsWhatAPowerCutHasLost(t *testing.T) {
	for name, answer := range map[string]func(*pb.Message) *pb.Message{"CometBFT": filePV(t), "TMKMS": newTMKMS().Answer, "Horcrux": newHorcrux().Answer} {
		t.Run(name, func(t *testing.T) {
			r := connected(t, signertest.Dialer{Answer: answer})
			first, again := proposal(1), proposal(1)
			must(t, r.propose(first))
			r.cutPower()
			again.Timestamp = testTime.Add(time.Minute)
			if must(t, r.propose(again)); *again != *first {
				t.Errorf("got %+v and then %+v", first, again)
			}

			lock, relock := extended(1, 5), extended(1, 6)
			must(t, r.vote(lock))
			r.cutPower()
			expectError(t, r.vote(precommit(1, 0, 0)), chain.ErrSignRefused, "already signed")
			relock.Timestamp = testTime.Add(time.Minute)
			if must(t, r.vote(relock)); relock.Signature != lock.Signature {
				t.Errorf("got %+v and then %+v", lock, relock)
			}
		})
	}
}

func TestCometBFTsOldTimestampIsTakenAndItsUnaskedSignatureIsNot(t *testing.T) {
	answer := filePV(t)
	first, again := precommit(1, 0, 1), precommit(1, 0, 1)
	must(t, connected(t, signertest.Dialer{Answer: answer}).vote(first))
	again.Timestamp = testTime.Add(time.Minute)
	must(t, connected(t, signertest.Dialer{Answer: answer}).vote(again))
	if !reflect.DeepEqual(again, first) || first.ExtensionSignature != nil {
		t.Errorf("got %+v and then %+v", first, again)
	}
}

func TestTMKMSRefusesASecondBlockInARoundAndStaysConnected(t *testing.T) {
	r := connected(t, signertest.Dialer{Answer: newTMKMS().Answer})
	must(t, r.vote(prevote(1, 0, 1)))
	expectError(t, r.vote(precommit(1, 0, 2)), chain.ErrSignRefused, "double sign")
	must(t, r.vote(prevote(1, 1, 2)))
}

func TestTMKMSHangsUpAtAHeightThatItWillNotSign(t *testing.T) {
	kms := newTMKMS()
	kms.MaxHeight = 6
	connected(t, signertest.Dialer{Answer: kms.Answer}).signHeight(5)

	r := connected(t, signertest.Dialer{Answer: kms.Answer})
	expectError(t, r.vote(prevote(4, 0, 1)), signing.ErrAway, "a height that it has passed")
	r.awaitSigners(1)
	r.signHeight(6)
	expectError(t, r.vote(prevote(7, 0, 1)), signing.ErrAway, "max_height")
}

func TestTMKMSIsNotAskedToGoBackAfterAnOutage(t *testing.T) {
	kms, r := newTMKMS(), listen(t, Options{Address: loopback})
	expectError(t, r.vote(prevote(1, 0, 1)), signing.ErrAway, "no signer is connected")
	signertest.Dialer{Answer: kms.Answer}.Start(t, r.Addr())
	r.awaitSigners(1)
	must(t, r.vote(precommit(1, 0, 1)))
	r.cutPower()
	if err := r.vote(prevote(1, 0, 1)); !errors.Is(err, chain.ErrSignRefused) || kms.Alarms.Load() > 0 {
		t.Errorf("after %d alarms: %v", kms.Alarms.Load(), err)
	}
}

func TestTMKMSHangsUpOnAChainThatItDoesNotServe(t *testing.T) {
	for ours, its := range map[string]string{testChain: "other-chain", "with space": "with space"} {
		r := listen(t, Options{Address: loopback, ChainID: ours})
		signertest.Dialer{Answer: (&signertest.TMKMS{Key: validatorKey, ChainID: its}).Answer}.Start(t, r.Addr())
		r.awaitAbsence("check the chain's ID")
	}
}

func TestTMKMSNeedsPings(t *testing.T) {
	const patience = time.Second
	var greetings, pings atomic.Int64
	kms, r := newTMKMS(), listen(t, Options{Address: loopback, idleTime: patience / 20})
	signertest.Dialer{Patience: patience, Answer: func(m *pb.Message) *pb.Message {
		if m.GetPingRequest() != nil {
			pings.Add(1)
		} else {
			greetings.Add(1)
		}
		return kms.Answer(m)
	}}.Start(t, r.Addr())
	await.True(t, "a connection has outlasted the signer's patience", func() bool { return pings.Load() > 25*greetings.Load() })
}

func TestTMKMSSignsNoExtensionUnlessToldTo(t *testing.T) {
	r := connected(t, signertest.Dialer{Answer: (&signertest.TMKMS{Key: validatorKey, ChainID: testChain}).Answer})
	r.signHeight(1)
	expectError(t, r.vote(extended(2, 0)), chain.ErrSignRefused, "sign_extensions = true")
}

func TestRequestThatIsTooLargeCostsOnlyItsVote(t *testing.T) {
	for name, c := range map[string]struct {
		signertest.Dialer
		size int
		says string
	}{
		"TMKMS":     {signertest.Dialer{Answer: newTMKMS().Answer}, chain.MaxExtensionBytes, "1024 KiB may be more than it reads"},
		"Horcrux":   {signertest.Dialer{Answer: newHorcrux().Answer}, chain.MaxExtensionBytes, "1024 KiB may be more than it reads"},
		"old TMKMS": {signertest.Dialer{Answer: newTMKMS().Answer, OneFrame: true}, 1024, "hung up"},
	} {
		t.Run(name, func(t *testing.T) {
			r := connected(t, c.Dialer)
			expectError(t, r.vote(extended(1, c.size)), signing.ErrAway, c.says)
			r.awaitSigners(1)
			r.signHeight(2)
		})
	}
}

func TestSignerThatForgetsOrRacesIsAskedForNoSecondBlock(t *testing.T) {
	kms, cluster := newTMKMS(), newHorcrux()
	cluster.IsRacy = true
	for _, answer := range []func(*pb.Message) *pb.Message{kms.Answer, cluster.Answer} {
		r := connected(t, signertest.Dialer{Answer: answer})
		must(t, r.vote(precommit(1, 0, 1)))
		kms.Forget()
		r.cutPower()
		expectError(t, r.vote(precommit(1, 0, 2)), chain.ErrSignRefused, "already signed")
	}
	if n := cluster.DoubleSignatures.Load(); n > 0 {
		t.Errorf("%d double signatures", n)
	}
}

func TestHorcruxChoosesTheKeyByTheChain(t *testing.T) {
	for chainID, reason := range map[string]string{"other-chain": "it has the key", "third-chain": `no key for chain "third-chain"`} {
		r := listen(t, Options{Address: loopback, ChainID: chainID})
		signertest.Dialer{Answer: newHorcrux().Answer}.Start(t, r.Addr())
		r.awaitAbsence(reason)
	}
}

func TestHorcruxReportsAnOutageAsARefusal(t *testing.T) {
	cluster := newHorcrux()
	r := connected(t, signertest.Dialer{Answer: cluster.Answer})
	cluster.LacksCosigners.Store(true)
	expectError(t, r.vote(prevote(1, 0, 1)), chain.ErrSignRefused, "not enough cosigners")
	cluster.LacksCosigners.Store(false)
	must(t, r.vote(prevote(1, 0, 1)))
}

func TestHorcruxServesTwoNodes(t *testing.T) {
	d := signertest.Dialer{Answer: newHorcrux().Answer}
	first, second := connected(t, d), connected(t, d)

	must(t, first.propose(proposal(1)))
	rival := proposal(1)
	rival.Timestamp = testTime.Add(time.Second)
	expectError(t, second.propose(rival), chain.ErrSignRefused, "not the key's signature")

	must(t, first.vote(prevote(1, 0, 1)))
	later := prevote(1, 0, 1)
	later.Timestamp = testTime.Add(time.Second)
	must(t, second.vote(later))

	must(t, second.vote(precommit(1, 0, 1)))
	expectError(t, first.vote(precommit(1, 0, 0)), chain.ErrSignRefused, "conflicting")
	first.signHeight(2)
}

func TestSignersWordsStayText(t *testing.T) {
	r := connected(t, spoiling(func(m *pb.Message) *pb.Message {
		m.GetSignedVoteResponse().Error = &pb.RemoteSignerError{Description: "\x1b[2J\n" + strings.Repeat("x", 5000)}
		return m
	}))
	err := r.vote(prevote(1, 0, 1))
	if expectError(t, err, chain.ErrSignRefused, `\x1b[2J\nxxx`); len(err.Error()) > 300 {
		t.Errorf("%d bytes", len(err.Error()))
	}
}
