package rig

// HealthData is the application of a made-up health insurance card, with its checksum.
func HealthData() []byte {
	var fields []byte
	for _, f := range []struct {
		tag   byte
		value string
	}{
		{0x80, "Testkasse S}d"}, {0x81, "1234567"}, {0x8F, "12345"}, {0x82, "123456789"}, {0x83, "1000"}, {0x90, "1"},
		{0x85, "Test"}, {0x87, "M}ster-Gr|~e"}, {0x88, "01021970"}, {0x89, "Beispielstra~e 1, Hinterhaus"}, {0x8B, "12345"},
		{0x8C, "Musterstadt"}, {0x8D, "1299"},
	} {
		fields = append(append(fields, f.tag, byte(len(f.value))), f.value...)
	}
	data := Hex("60 81 %02X %X 8E 01", len(fields)+3, fields)
	var sum byte
	for _, b := range data {
		sum ^= b
	}
	return append(data, sum)
}

// HealthImage is the start of that card's memory.
func HealthImage() []byte {
	return Hex("A2 13 10 91  46 0B 81 15 %X 00 00 00 2A  61 0B 4F 06 D2 76 00 00 01 01 53 01 00  %X", "TESTS", HealthData())
}

// MultiApplicationImage is the start of an SLE4428 with plain data at 0x40 and a template at 0x120.
func MultiApplicationImage() []byte {
	image := Hex("92 23 10 84  30 1E  61 0E 4F 05 A0 00 00 00 01 50 02 %X 51 01 40  61 0C 4F 06 A0 00 00 00 02 01 51 02 01 20", "P\x1b")
	for _, section := range []struct {
		address int
		data    string
	}{{0x40, "40 03 01 02 03"}, {0x120, "60 04 80 02 CA FE"}} {
		for len(image) < section.address {
			image = append(image, 0xFF)
		}
		image = append(image, Hex("%s", section.data)...)
	}
	return image
}
