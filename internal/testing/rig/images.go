package rig

// HealthData is the application of a made-up health insurance card, with its checksum.
func HealthData() []byte {
	var fields []byte
	for _, f := range []struct {
		tag   byte
		value string
	}{
		{tag: 0x80, value: "Testkasse S}d"},
		{tag: 0x81, value: "1234567"},
		{tag: 0x8F, value: "12345"},
		{tag: 0x82, value: "123456789"},
		{tag: 0x83, value: "1000"},
		{tag: 0x90, value: "1"},
		{tag: 0x85, value: "Test"},
		{tag: 0x87, value: "M}ster-Gr|~e"},
		{tag: 0x88, value: "01021970"},
		{tag: 0x89, value: "Beispielstra~e 1, Hinterhaus"},
		{tag: 0x8B, value: "12345"},
		{tag: 0x8C, value: "Musterstadt"}, {tag: 0x8D, value: "1299"},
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
	}{{address: 0x40, data: "40 03 01 02 03"}, {address: 0x120, data: "60 04 80 02 CA FE"}} {
		for len(image) < section.address {
			image = append(image, 0xFF)
		}
		image = append(image, Hex("%s", section.data)...)
	}
	return image
}
