package chain

import (
	"bytes"
	"encoding/json"
	"slices"
)

// genesisFile knows which of its keys have been looked for.
type genesisFile struct {
	decoder
	objects []jsonObject
	repeats []string        // paths
	asked   map[string]bool // by keyID
}

// keyID tells a key with a dot in it from a path.
func (o jsonObject) keyID(key string) string { return o.path + "\x00" + key }

// ignored returns the paths of the other keys, and of repeats. It looks one level into an
// unknown object that is small, as that is likely a section of settings.
func (f *genesisFile) ignored() (paths []string) {
	const maxSectionBytes = 1 << 10
	for _, o := range f.objects {
		for key, value := range o.fields {
			if f.asked[o.keyID(key)] {
				continue
			}
			var section map[string]json.RawMessage
			if len(value) > maxSectionBytes || json.Unmarshal(value, &section) != nil || len(section) == 0 {
				paths = append(paths, o.path+key)
			}
			for inner := range section {
				paths = append(paths, o.path+key+"."+inner)
			}
		}
	}
	paths = append(paths, f.repeats...)
	slices.Sort(paths)
	return paths
}

// note adds the object to the file's. In its text, only the last of a repeated key counts.
func (o jsonObject) note(text []byte) {
	o.objects = append(o.objects, o)
	tokens, seen := json.NewDecoder(bytes.NewReader(text)), map[json.Token]bool{}
	if open, _ := tokens.Token(); open != json.Delim('{') {
		return
	}
	for tokens.More() {
		key, err := tokens.Token()
		if err != nil || tokens.Decode(new(json.RawMessage)) != nil {
			return
		}
		if name, _ := key.(string); seen[key] {
			o.repeats = append(o.repeats, o.path+name+" (all but the last)")
		}
		seen[key] = true
	}
}

// withoutLarge puts a stand-in for a value of the text that would be slow to read again.
func withoutLarge(text []byte, value json.RawMessage) []byte {
	if len(value) < 1<<16 {
		return text
	}
	return bytes.Replace(text, value, []byte("0"), 1)
}
