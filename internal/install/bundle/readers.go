package bundle

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/driver/plist"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/version"
)

const (
	keyVendors  = "ifdVendorID"
	keyProducts = "ifdProductID"
	keyNames    = "ifdFriendlyName"
	keyFormat   = "ifdMctFormat"
	keyRemoved  = "ifdMctRemovedReaders" // readers that are claimed by default, but that the user has removed
)

// Reader is a device that a bundle claims.
type Reader struct {
	catalog.ID
	Name string
}

// Readers returns the devices that an Info.plist claims.
func Readers(list plist.List) ([]Reader, error) {
	vendors, products, names := list.Values(keyVendors), list.Values(keyProducts), list.Values(keyNames)
	if len(vendors) != len(products) || len(vendors) != len(names) {
		return nil, fmt.Errorf("%s, %s and %s have %d, %d and %d entries, which stops pcscd from loading drivers",
			keyVendors, keyProducts, keyNames, len(vendors), len(products), len(names))
	}
	readers := make([]Reader, len(names))
	for i, name := range names {
		id, err := catalog.ParseID(vendors[i] + ":" + products[i])
		if err != nil {
			return nil, err
		}
		readers[i] = Reader{ID: id, Name: name}
	}
	return readers, nil
}

// Claims reports whether id is among readers.
func Claims(readers []Reader, id catalog.ID) bool {
	return slices.ContainsFunc(readers, func(r Reader) bool { return r.ID == id })
}

// SetReaders replaces the devices that an Info.plist claims.
func SetReaders(list *plist.List, readers []Reader) {
	var vendors, products, names []string
	for _, r := range readers {
		vendors = append(vendors, fmt.Sprintf("0x%04X", r.Vendor))
		products = append(products, fmt.Sprintf("0x%04X", r.Product))
		names = append(names, r.Name)
	}
	list.Set(plist.Entry{Key: keyVendors, Values: vendors, Array: true})
	list.Set(plist.Entry{Key: keyProducts, Values: products, Array: true})
	list.Set(plist.Entry{Key: keyNames, Values: names, Array: true})
}

// SetClaimed adds a reader to the list or takes it off, and reports whether the list has changed.
func SetClaimed(list *plist.List, r Reader, claimed bool) (bool, error) {
	readers, err := Readers(*list)
	if err != nil || Claims(readers, r.ID) == claimed {
		return false, err
	}
	removed := slices.DeleteFunc(slices.Clone(list.Values(keyRemoved)), func(id string) bool { return id == r.ID.String() })
	if claimed {
		readers = append(readers, r)
	} else {
		readers = slices.DeleteFunc(readers, func(other Reader) bool { return other.ID == r.ID })
		removed = append(removed, r.ID.String())
	}
	if len(readers) == 0 {
		return false, errors.New("this is the last reader on the list, and pcscd needs at least one. Uninstall the driver instead")
	}
	SetReaders(list, readers)
	list.Set(plist.Entry{Key: keyRemoved, Values: removed, Array: true})
	return true, nil
}

// Generate fills Info.plist.in with the version, the default settings and the catalogue's claimed readers.
func Generate(template string) (plist.List, error) {
	list, err := plist.Parse(strings.ReplaceAll(template, "@VERSION@", version.Number))
	if err != nil {
		return nil, err
	}
	for _, s := range settings.All {
		list.Set(plist.Entry{Key: s.Key, Values: []string{s.Default}})
	}
	var readers []Reader
	for _, r := range catalog.Readers {
		if r.Claimed {
			readers = append(readers, Reader{ID: r.ID, Name: r.Name})
		}
	}
	SetReaders(&list, readers)
	return list, nil
}

// merge returns the list fresh, with the user's changes from old: the settings, and the readers that were added or removed.
func merge(fresh, old plist.List) (plist.List, error) {
	readers, err := Readers(fresh)
	if err != nil {
		return nil, err
	}
	before, err := Readers(old)
	if err != nil {
		return nil, err
	}
	readers = slices.DeleteFunc(readers, func(r Reader) bool { return slices.Contains(old.Values(keyRemoved), r.ID.String()) })
	for _, r := range before {
		if known := catalog.Find(r.ID); r.Name == known.FormerName {
			r.Name = known.Name
		}
		if !Claims(readers, r.ID) {
			readers = append(readers, r)
		}
	}
	merged := slices.Clone(fresh)
	SetReaders(&merged, readers)
	for _, e := range old {
		if isUsersChoice(e) {
			merged.Set(e)
		}
	}
	return merged, nil
}

func isUsersChoice(e plist.Entry) bool {
	// Each release writes its defaults into the file, so the former default folder is not the user's choice.
	// Nothing is lost by replacing it: the driver still finds an overlay in that folder.
	formerDefault := e.Key == settings.FirmwareDirKey && slices.Equal(e.Values, []string{overlay.FormerDir})
	return strings.HasPrefix(e.Key, settings.KeyPrefix) && e.Key != keyFormat && !formerDefault
}
