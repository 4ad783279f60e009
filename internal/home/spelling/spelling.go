// Package spelling finds what a misspelt name was meant to be.
package spelling

// Nearest returns the name that is the fewest slips from word, or "" if none is close.
func Nearest(word string, names []string) (nearest string) {
	const maxSlips = 3
	least := maxSlips + 1
	for _, name := range names {
		if slips := editDistance(word, name); slips < least {
			nearest, least = name, slips
		}
	}
	return nearest
}

// editDistance counts the bytes to insert, drop, change or swap with a neighbour
// to get from a to b.
func editDistance(a, b string) int {
	var older, old []int // the distances of the two prefixes of a before this one
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = old[j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				row[j] = 1 + min(older[j-2], old[j], row[j-1])
			default:
				row[j] = 1 + min(old[j-1], old[j], row[j-1])
			}
		}
		older, old = old, row
	}
	return old[len(b)]
}
