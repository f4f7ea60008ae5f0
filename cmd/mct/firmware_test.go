package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"ifdmct/cmd/mct/internal/alcordll"
	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/firmware"
)

// madeUpLibrary returns a file that is laid out like the vendor's DLL, which we do not have. It holds stand-ins for the overlays.
func madeUpLibrary() (library []byte, known []alcordll.Known) {
	for _, kind := range overlay.Kinds {
		image := firmware.StandIn(kind.I2C, kind.New)
		known = append(known, alcordll.Known{Kind: kind, Length: len(image), SHA256: fmt.Sprintf("%x", sha256.Sum256(image))})
		length := binary.LittleEndian.AppendUint32(nil, uint32(len(image)))
		library = bytes.Join([][]byte{library, length, []byte("decoy"), length, image, make([]byte, overlay.MaxSize-len(image))}, nil)
	}
	return library, known
}

func TestImportOverlays(t *testing.T) {
	library, known := madeUpLibrary()
	for _, damaged := range []bool{false, true} {
		path, dir := filepath.Join(t.TempDir(), "a.dll"), filepath.Join(t.TempDir(), "firmware")
		if damaged {
			library[len(library)-1500]++
		}
		if err := os.WriteFile(path, library, 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := new(host).importOverlays(path, dir, known)
		for _, kind := range overlay.Kinds {
			if image, _ := overlay.Load(dir, kind); (err != nil) != damaged || bytes.Equal(image, firmware.StandIn(kind.I2C, kind.New)) == damaged {
				t.Errorf("damaged %t, %s: %v", damaged, kind.File(), err)
			}
		}
	}
}

func TestImportedOverlaysAreReadableByPcscdUnderAnyUmask(t *testing.T) {
	t.Chdir(t.TempDir())
	library, known := madeUpLibrary()
	rig.WriteFile(t, "a.dll", library)
	defer syscall.Umask(syscall.Umask(0o077))
	files, err := new(host).importOverlays("a.dll", "ifd-mct/firmware/", known)
	rig.Check(t, err)
	for path, want := range map[string]os.FileMode{"ifd-mct": 0o755, "ifd-mct/firmware": 0o755, files[0]: 0o644} {
		info, err := os.Stat(path)
		rig.Check(t, err)
		if got := info.Mode().Perm(); got != want {
			t.Errorf("%s has the mode %v", path, got)
		}
	}
}

func FuzzExtract(f *testing.F) {
	library, known := madeUpLibrary()
	f.Add(library[:overlay.MaxSize])
	f.Fuzz(func(t *testing.T, library []byte) {
		if images, err := alcordll.Extract(library, known[:1]); err == nil && !bytes.Equal(images[known[0].Kind], firmware.StandIn(false, false)) {
			t.Fatal("another image passed the hash")
		}
	})
}
