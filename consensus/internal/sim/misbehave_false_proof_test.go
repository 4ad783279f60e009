package sim

// falseProof is a new and valid block that claims the polka of an earlier round,
// which was for another block or for nil.
func falseProof(r role, f *forgery) (flaw string) {
	f.proposal.POLRound = f.proposal.Round - 1
	if polkas := r.w.judge.polkasBefore(f.proposal.Height, f.proposal.Round); len(polkas) > 0 {
		f.proposal.POLRound = pick(r.w, polkas).round
	}
	return ""
}
