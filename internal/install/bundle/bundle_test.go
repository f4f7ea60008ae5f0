package bundle

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/version"
	"ifdmct/internal/virtual"
)

// formatOne is a user's Info.plist from the first release. Every later one must keep all of it.
const formatOne = `<key>CFBundleShortVersionString</key><string>0.0.1</string>
<key>ifdMctFormat</key><string>1</string>
<key>ifdMctProfile</key><string>mct</string>
<key>ifdMctOfALaterRelease</key><string>kept</string>
<key>ifdVendorID</key><array><string>0x1234</string></array>
<key>ifdProductID</key><array><string>0xABCD</string></array>
<key>ifdFriendlyName</key><array><string>Mine &amp; yours</string></array>
<key>ifdMctRemovedReaders</key><array><string>08e6:3437</string></array>`

func upgrade(t *testing.T, old string) (path string, err error) {
	template, err := os.ReadFile("../../../Info.plist.in")
	if err != nil {
		t.Fatal(err)
	}
	defaults, path := filepath.Join(t.TempDir(), "defaults"), filepath.Join(t.TempDir(), "Info.plist")
	list, err := Generate(string(template))
	if err != nil || Write(defaults, list) != nil || os.WriteFile(path, []byte(old), 0o600) != nil {
		t.Fatal("cannot prepare the files", err)
	}
	return path, Upgrade(defaults, path)
}

func TestUpgradeKeepsTheUsersChanges(t *testing.T) {
	path, err := upgrade(t, formatOne)
	list, _ := Read(path)
	readers, _ := Readers(list)
	if err != nil || list.Value("ifdMctProfile") != "mct" || list.Value("ifdMctOfALaterRelease") != "kept" || list.Value("ifdMctTimeout") != "60s" ||
		list.Value("CFBundleShortVersionString") != version.Number || readers[len(readers)-1].Name != "Mine & yours" ||
		Claims(readers, catalog.ID{Vendor: 0x08E6, Product: 0x3437}) || !Claims(readers, catalog.ID{Vendor: 0x076B, Product: 0x3031}) {
		t.Errorf("%v\n%v", err, list)
	}
}

func TestBrokenFileIsNotOverwritten(t *testing.T) {
	broken := strings.Replace(formatOne, "<string>0xABCD</string>", "", 1)
	path, err := upgrade(t, broken)
	if kept, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "1, 0 and 1 entries") || string(kept) != broken {
		t.Errorf("%v\n%s", err, kept)
	}
}

func TestOnlyEmulatedReadersAreClaimed(t *testing.T) {
	emulated := map[catalog.ID]bool{{Vendor: 0x08E6, Product: 0x4433}: true} // by QEMU
	for _, m := range virtual.Models {
		emulated[catalog.ID{Vendor: m.Vendor, Product: m.Product}] = true
		for _, product := range m.Rebrands {
			emulated[catalog.ID{Vendor: m.Vendor, Product: product}] = true
		}
	}
	for _, r := range catalog.Readers {
		if r.Claimed != (emulated[r.ID] && r.Contactless == nil) {
			t.Errorf("%s: claimed is %t", r.Name, r.Claimed)
		}
		for _, q := range r.Quirks {
			if q.Evidence == "" {
				t.Errorf("%s has a quirk without evidence", r.Name)
			}
		}
	}
}

func TestUpgradeRenamesOnlyWhatWeHadNamed(t *testing.T) {
	for stored, want := range map[string]string{"ACS ACR39K": "ACS ACR39K ICC Reader", "Front desk": "Front desk"} {
		path, err := upgrade(t, strings.NewReplacer("0x1234", "0x072F", "0xABCD", "0xB101", "Mine &amp; yours", stored).Replace(formatOne))
		list, _ := Read(path)
		readers, _ := Readers(list)
		if err != nil || readers[len(readers)-1].Name != want {
			t.Errorf("%s became %v, %v", stored, readers[len(readers)-1], err)
		}
	}
}

func TestUpgradeMovesOnlyTheDefaultFirmwareFolder(t *testing.T) {
	for stored, want := range map[string]string{"/var/lib/ifd-mct/firmware": "/etc/ifd-mct/firmware", "/opt/firmware": "/opt/firmware"} {
		path, err := upgrade(t, formatOne+"<key>ifdMctFirmwareDir</key><string>"+stored+"</string>")
		list, _ := Read(path)
		if got := list.Value("ifdMctFirmwareDir"); err != nil || got != want {
			t.Errorf("%s became %s, %v", stored, got, err)
		}
	}
}

func TestEndlessListIsRefused(t *testing.T) {
	if _, err := Read("/dev/zero"); err == nil || !strings.Contains(err.Error(), "the limit is 256 KiB") {
		t.Error(err)
	}
}
