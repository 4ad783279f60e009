package protocols

import (
	"cmp"
	"fmt"
	"io"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
)

// ForksProtocol is the name in the ID of the protocol by which light nodes report forks.
const ForksProtocol = "forks"

const (
	// maxForkReportBytes holds whatever can become evidence, which is larger than its report.
	maxForkReportBytes = chain.MaxAttackBytes
	maxReasonBytes     = 512
)

// ForkReport is one of two headers that cannot both be the chain's. Only a full
// node can tell which is forged.
type ForkReport struct {
	Signed        SignedHeader
	Validators    *chain.ValidatorSet // those that the header names
	TrustedHeight int64               // from which it was verified; 0 for the genesis
}

// ForkVerdict is what a full node makes of a ForkReport.
type ForkVerdict uint32

// The verdicts, numbered as on the wire.
const (
	ForkTaken   ForkVerdict = iota + 1 // it is pending or committed as evidence
	ForkLater                          // it may be taken later
	ForkRefused                        // it is genuine, or proves nothing
)

// ForkAnswer answers a ForkReport. A peer's Reason may hold any bytes.
type ForkAnswer struct {
	Verdict ForkVerdict
	Reason  string
}

// ReportFork makes one report on a stream.
func ReportFork(stream io.ReadWriter, r ForkReport) (ForkAnswer, error) {
	frame, err := appendFrame(nil, &pb.ForkReport{Header: r.Signed.toProto(), Validators: r.Validators.ToProto(), TrustedHeight: r.TrustedHeight})
	if err != nil {
		return ForkAnswer{}, err
	}
	if len(frame) > maxForkReportBytes { // the peer would ban us
		return ForkAnswer{ForkRefused, fmt.Sprintf("it has over %d bytes, and was not sent", maxForkReportBytes)}, nil
	}
	if _, err := stream.Write(frame); err != nil {
		return ForkAnswer{}, err
	}
	var p pb.ForkAnswer
	if err := newFrameReader(stream).read(&p, 2*maxReasonBytes); err != nil {
		return ForkAnswer{}, err
	}
	a := ForkAnswer{ForkVerdict(p.Verdict), string(p.Reason)}
	if a.Verdict != ForkTaken && a.Verdict != ForkLater {
		a.Verdict = ForkRefused
	}
	return a, nil
}

// ReadForkReport reads the report that begins a stream. It is only well formed.
func ReadForkReport(stream io.Reader) (ForkReport, error) {
	var p pb.ForkReport
	if err := newFrameReader(stream).read(&p, maxForkReportBytes); err != nil {
		return ForkReport{}, err
	}
	header, headerErr := signedHeaderFromProto(p.Header)
	set, setErr := chain.ValidatorSetFromProto(p.Validators)
	if err := cmp.Or(headerErr, setErr); err != nil {
		return ForkReport{}, Invalid(err)
	}
	return ForkReport{header, set, p.TrustedHeight}, nil
}

// WriteForkAnswer sends the answer that ends a stream.
func WriteForkAnswer(stream io.Writer, a ForkAnswer) error {
	return writeFrame(stream, &pb.ForkAnswer{Verdict: uint32(a.Verdict), Reason: []byte(a.Reason[:min(len(a.Reason), maxReasonBytes)])})
}
