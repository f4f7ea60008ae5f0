//go:build pcscd

package pcscd

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestInstallAndUninstall(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	makeInRoot := fmt.Sprintf(`make -s -C '%s' DESTDIR="$PWD/root"`, rig.Root)
	rig.Sh(t, `%s install; export IFDMCT_BUNDLE=$PWD/root$(pkg-config --variable=usbdropdir libpcsclite)/ifd-mct.bundle
		test -s root/usr/lib/udev/rules.d/92-ifd-mct.rules
		root/usr/local/bin/mct virtual -- mct --version
		%[1]s uninstall; test -z "$(find root ! -type d)"
		%[1]s install; mkdir root/etc/ifd-mct/firmware; %[1]s uninstall; test -d root/etc/ifd-mct/firmware
		%[1]s install; mct readers add 1234:ABCD; %[1]s install; %[1]s uninstall; cat root/etc/ifd-mct/Info.plist`, makeInRoot).Want(0, "mct version 0.", "0xABCD")
}

func TestToolFindsTheDriverWhereMakeInstallHasPutIt(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, `make -s -C '%s' PREFIX="$PWD/usr" SYSCONFDIR="$PWD/etc" UDEVDIR="$PWD/udev" DRIVERSDIR="$PWD/readers" install
		unset IFDMCT_BUNDLE
		usr/bin/mct virtual -- mct info
		usr/bin/mct readers add 1234:ABCD
		cat etc/ifd-mct/Info.plist`, rig.Root).Want(0, "sle4442", "0xABCD")
}

func TestCloneBuildsAndRunsTheDemo(t *testing.T) {
	if handedOff(t, "git", "pcsc_scan", "scriptor") {
		return
	}
	if rig.Sh(t, "git -C '%s' rev-parse HEAD", rig.Root).Status != 0 {
		rig.Missing(t, "this is no git checkout")
	}
	inTempDir(t)
	rig.Sh(t, "git clone -q 'file://%s' clone; cd clone; make --no-print-directory demo; git status --porcelain | sed 's/^/DIRTY /'; echo END", rig.Root).
		Want(0, "SLE 4442", "< CA FE 13 37 90 00", "< 48 65 6C 6C 6F 90 00 : Normal processing.\nEND")
}

// The driver is installed in its true place, within a mount namespace of the test's own.
func TestVirtualAfterMakeInstall(t *testing.T) {
	rig.NeedPcscd(t)
	rig.Need(t, "scriptor")
	rig.NeedNamespaces(t)
	if rig.HandedOff(t) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "script", fmt.Appendf(nil, `mount -t tmpfs tmpfs "$(pkg-config --variable=usbdropdir libpcsclite)"
		make -s -C '%s' PREFIX="$PWD/usr" SYSCONFDIR="$PWD/etc" UDEVDIR="$PWD/udev" install
		export PATH=$PWD/usr/bin:/usr/bin:/bin
		sed -i '/ifdMctVerifyStyle/{n;s/auto/acs/}' etc/ifd-mct/Info.plist
		mct virtual -- mct info
		echo 'FF 20 00 00 03 FF FF FF' | mct virtual -- scriptor`, rig.Root))
	rig.Sh(t, "unshare -rm sh -e script").Want(0, "sle4442, 2-wire bus", "< 90 07")
}

func TestEveryLinkedModuleHasItsLicenceInstalled(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, `make -s -C '%s' DESTDIR="$PWD" install`, rig.Root).Want(0)
	sections := strings.Split(string(rig.ReadFile(t, "usr/local/share/doc/ifd-mct/THIRD-PARTY-NOTICES")), "=======\n")
	linked := rig.Sh(t, `find . -name mct -type f -perm -100 -o -name libifdmct.so | xargs go version -m |
		awk '$1 == "dep" { print $2, $3 } $2 ~ /^go1/ { print "Go", substr($2, 3) }'`).Want(0, "cobra", "gousb", "Go 1.").Stdout
	var kinds []string
	for component := range strings.Lines(linked) {
		component = strings.TrimSpace(component)
		i := slices.IndexFunc(sections, func(s string) bool { return strings.HasPrefix(s, component) })
		if i < 0 || len(licenceKinds(sections[i])) == 0 {
			t.Fatalf("the terms of %s are not installed", component)
		}
		kinds = append(kinds, licenceKinds(sections[i])...)
	}
	slices.Sort(kinds)
	field := "\nlicense: " + strings.Join(slices.Compact(kinds), " AND ") + " #"
	if !strings.Contains(string(rig.ReadFile(t, filepath.Join(rig.Root, "packaging/nfpm.yaml"))), field) {
		t.Errorf("nfpm.yaml lacks %q", field)
	}
}

// licenceKinds returns the SPDX names of the licences whose terms are in a text.
func licenceKinds(text string) (kinds []string) {
	if strings.Contains(text, "Permission is hereby granted") {
		kinds = append(kinds, "MIT")
	}
	if strings.Contains(text, "TERMS AND CONDITIONS FOR USE") {
		kinds = append(kinds, "Apache-2.0")
	}
	switch bsd := strings.Contains(text, "Redistribution and use in source and binary"); {
	case bsd && strings.Contains(text, "Neither the name"):
		kinds = append(kinds, "BSD-3-Clause")
	case bsd:
		kinds = append(kinds, "BSD-2-Clause")
	}
	return kinds
}

func TestLinksWorkInTheInstalledManual(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, `make -s -C '%s' DESTDIR="$PWD" install`, rig.Root).Want(0)
	pages := rig.Sh(t, "find usr/local/share/doc/ifd-mct -name '*.md'").Want(0, "docs/tool.md").Stdout
	for page := range strings.FieldsSeq(pages) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`).FindAllStringSubmatch(string(rig.ReadFile(t, page)), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			if _, err := os.Stat(target); err != nil || (link[2] != "" && !slices.Contains(anchors(rig.ReadFile(t, target)), link[2])) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}

func anchors(page []byte) (names []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllSubmatch(page, -1) {
		words := regexp.MustCompile(`[^a-z0-9 -]`).ReplaceAllString(strings.ToLower(string(heading[1])), "")
		names = append(names, strings.ReplaceAll(words, " ", "-"))
	}
	return names
}
