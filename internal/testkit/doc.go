// Package testkit is the wing of what tests share. The product never imports it.
//
//	await       waits on a condition, in real or virtual time
//	chaintest   builds valid chains
//	simtest     runs real libp2p hosts on a simulated network
//	proctest    runs rowcast as processes
//	signertest  plays remote signers
//	compat      holds the exported API to what was released
//	mutants     breaks the code, to see that a test notices
package testkit
