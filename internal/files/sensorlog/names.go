package sensorlog

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

var (
	bracketed = regexp.MustCompile(`\s*(\([^)]*\)|\[[^\]]*\]|°\s*[CF]?\s*$)`)
	ligatures = strings.NewReplacer("ß", "ss", "æ", "ae", "Æ", "AE", "œ", "oe", "Œ", "OE", "ø", "o", "Ø", "O", "ł", "l", "Ł", "L", "−", "-")
)

// fold removes accents and typographic forms.
func fold(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return s
	}
	return ligatures.Replace(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFKD.String(s)))
}

// withoutUnit drops what a header has in brackets, unless that is all it has.
func withoutUnit(header string) string {
	if bare := bracketed.ReplaceAllString(fold(header), ""); bare != "" {
		return bare
	}
	return header
}

func nameWords(name string) []string {
	return strings.FieldsFunc(strings.ToLower(fold(name)), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
}

// key is what two spellings of one name share: its letters and digits, in
// lower case. A break between digits stays, for s1.1 is not s11.
func key(name string) string {
	var k []byte
	for _, w := range nameWords(spell(name)) {
		if len(k) > 0 && isDigit(k[len(k)-1]) && isDigit(w[0]) {
			k = append(k, '.')
		}
		k = append(k, w...)
	}
	return string(k)
}

const maxIDLength = 64

// spell writes a name with only the characters of an id. Letters outside the
// Latin alphabet become their code points, and a long tail its checksum.
func spell(name string) string {
	var id strings.Builder
	for _, r := range fold(name) {
		switch alphanumeric := unicode.IsLetter(r) || unicode.IsDigit(r); {
		case r == '-' || alphanumeric && r < utf8.RuneSelf:
			id.WriteRune(r)
		case alphanumeric:
			fmt.Fprintf(&id, "u%04x", unicode.ToLower(r))
		default:
			id.WriteByte(' ')
		}
	}
	whole := strings.Trim(strings.Join(strings.Fields(id.String()), "_"), "-_")
	if len(whole) <= maxIDLength {
		return whole
	}
	return fmt.Sprintf("%sx%08x", whole[:maxIDLength-9], crc32.ChecksumIEEE([]byte(strings.ToLower(whole))))
}

// makeIDs turns headers into sensor ids. A unit is dropped, unless it is all
// that tells two headers apart.
func makeIDs(headers []string) ([]string, error) {
	uses := map[string]int{}
	for _, h := range headers {
		uses[key(withoutUnit(h))]++
	}
	ids := make([]string, len(headers))
	for i, h := range headers {
		if ids[i] = spell(withoutUnit(h)); uses[key(ids[i])] > 1 {
			ids[i] = spell(h)
		}
		if ids[i] == "plant" || ids[i] == "observer" { // reserved, but a capital still matches
			ids[i] = strings.ToUpper(ids[i][:1]) + ids[i][1:]
		}
		if ids[i] == "" {
			return nil, fmt.Errorf("the name %q has no letter or digit to make an id of: rename it, or give --names or --skip", h)
		}
		if j := slices.Index(ids[:i], ids[i]); j >= 0 {
			return nil, fmt.Errorf("the columns %q and %q have the same name: rename one, or give --names or --skip", headers[j], h)
		}
	}
	return ids, nil
}

// How closely a header spells a name.
const (
	unlike = iota
	likeWithUnitWord
	likeWithUnit
	likeLoosely
	likeAsID
	likeExactly
)

// nameForms holds the forms in which a header is compared.
type nameForms struct{ exact, id, key, bare, short string }

func formsOf(header string) nameForms {
	s := nameForms{exact: header, id: spell(header), key: key(header), bare: key(withoutUnit(header))}
	if w := nameWords(header); len(w) > 1 && units[w[len(w)-1]] {
		s.short = key(strings.Join(w[:len(w)-1], " "))
	}
	return s
}

func (s nameForms) likeness(name nameForms) int {
	switch {
	case s.exact == name.exact:
		return likeExactly
	case name.key == "":
		return unlike
	case s.id == name.id:
		return likeAsID
	case s.key == name.key:
		return likeLoosely
	case s.bare == name.key:
		return likeWithUnit
	case s.short == name.key:
		return likeWithUnitWord
	}
	return unlike
}

// wanted lists the columns that a caller asks for, each with its spellings.
type wanted [][]nameForms

// find returns the index of the name that a header spells best, and how well.
func (w wanted) find(header string) (index, likeness int) {
	s := formsOf(header)
	index = -1
	for i, names := range w {
		for _, name := range names {
			if l := s.likeness(name); l > likeness {
				index, likeness = i, l
			}
		}
	}
	return index, likeness
}

func (w wanted) has(header string) bool {
	index, _ := w.find(header)
	return index >= 0
}

func (w wanted) names() []string {
	names := make([]string, len(w))
	for i := range w {
		names[i] = w[i][0].exact
	}
	return names
}
