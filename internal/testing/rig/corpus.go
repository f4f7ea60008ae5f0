package rig

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"ifdmct/internal/virtual"
)

// ATRList is pcsc-tools' list of the cards that its users have sent in.
const ATRList = "/usr/share/pcsc/smartcard_list.txt"

// RealATRs returns the ATRs in ATRList, leaving out the entries that have wildcards.
func RealATRs(t testing.TB) (atrs [][]byte) {
	t.Helper()
	Need(t, ATRList)
	text, err := os.ReadFile(ATRList)
	Check(t, err)
	for _, line := range regexp.MustCompile(`(?m)^[0-9A-F]{2}( [0-9A-F]{2})*$`).FindAllString(string(text), -1) {
		atrs = append(atrs, Hex("%s", line))
	}
	return atrs
}

// RealReaders returns a reader model for each CCID class descriptor that libccid has collected. The models belong to no family. The
// Name of each is the name of its file in libccid's collection.
func RealReaders(t testing.TB) (models []virtual.Model) {
	text, err := os.ReadFile(Shared(t, "data/ccid-descriptors.tsv"))
	Check(t, err)
	number := func(field string, base int) uint32 {
		value, err := strconv.ParseUint(field, base, 32)
		Check(t, err)
		return uint32(value)
	}
	for line := range strings.Lines(string(text)) {
		f := strings.Split(strings.TrimSpace(line), "\t")
		if strings.HasPrefix(line, "#") || f[0] == "vid" {
			continue
		}
		endpoints := number(f[6], 10)
		m := virtual.Model{
			Name: f[11], Label: f[2], Vendor: uint16(number(f[0], 16)), Product: uint16(number(f[1], 16)), Release: uint16(number(f[3], 16)),
			Class: virtual.Class{Descriptor: Hex("%s", f[7])},
			Layout: virtual.Layout{
				Interface: byte(number(f[9], 10)), VendorClass: f[4] == "ff", Protocol: byte(number(f[5], 16)),
				NoBulk: endpoints < 2, NoInterrupt: endpoints%2 == 0,
			},
		}
		// These readers chain extended APDUs, although their descriptors declare only short ones.
		m.Flaws.Chains = slices.Contains(strings.Fields("076b:3031 076b:3a21 076b:6632 046a:00a7 0bf8:1024 2f7c:6007"), f[0]+":"+f[1])
		for rate := range strings.SplitSeq(f[8], ",") {
			if rate != "-" {
				m.Class.Rates = append(m.Class.Rates, number(rate, 10))
			}
		}
		models = append(models, m)
	}
	return models
}
