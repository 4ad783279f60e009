// Package compat holds releases to their promises. It is made of tests, which
// compare today's code with what docs/compatibility.md says was recorded.
package compat
