// Package alcordll extracts the firmware overlays from a user's copy of Alcor's Windows library.
package alcordll

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"ifdmct/internal/driver/overlay"
)

// Known identifies one overlay by its length and hash.
type Known struct {
	overlay.Kind
	Length int
	SHA256 string
}

// Published lists the overlays in AlcorEMV.dll 1.4.4.0.
var Published = []Known{
	{Kind: overlay.Kind{New: true}, Length: 1347, SHA256: "70cc6558cf3757dcdd0e514a33e6f79cedbdc8824ba9a060b57161a5c2357d0b"},
	{Kind: overlay.Kind{}, Length: 1335, SHA256: "f2de361ceb769c2ee59c1f5706f81f228a9d03795e6f5f1408691a234729a638"},
	{Kind: overlay.Kind{I2C: true, New: true}, Length: 1406, SHA256: "e09b82bfcc7c45b477c91d2bb3a4265d2dbce7c159d4635ae035b09916fa8c8a"},
	{Kind: overlay.Kind{I2C: true}, Length: 1406, SHA256: "b6c0bf46c349354faf0fa75b80c07ab75cc321f8539ab80f92013cab16464d46"},
}

// Extract returns all the known overlays, or an error if one is missing. In the library, each overlay comes right after
// its length. Extract searches for that, so another version of the library works too if it holds the same overlays.
func Extract(library []byte, known []Known) (map[overlay.Kind][]byte, error) {
	images := map[overlay.Kind][]byte{}
	for _, k := range known {
		image := find(library, k)
		if image == nil {
			return nil, fmt.Errorf("nothing in this file has the published hash of %s. Use AlcorEMV.dll 1.4.4.0", k.File())
		}
		images[k.Kind] = image
	}
	return images, nil
}

func find(library []byte, k Known) []byte {
	prefix := binary.LittleEndian.AppendUint32(nil, uint32(k.Length))
	for {
		var found bool
		_, library, found = bytes.Cut(library, prefix)
		if !found || len(library) < k.Length {
			return nil
		}
		if sum := sha256.Sum256(library[:k.Length]); hex.EncodeToString(sum[:]) == k.SHA256 {
			return library[:k.Length]
		}
	}
}
