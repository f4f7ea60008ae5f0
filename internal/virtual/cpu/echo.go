package cpu

// Instructions of Echo.
const (
	insEcho   = 0xEE // answers with the command's data
	insCount  = 0xEC // answers with the bytes 0, 1, 2 and so on; P1 P2 is their number
	insVerify = 0x20 // accepts any PIN
	insSelect = 0xA4 // finds nothing
)

// Echo is the application of the virtual cards.
func Echo(apdu []byte) []byte {
	if len(apdu) < 4 {
		return []byte{0x67, 0x00}
	}
	switch apdu[1] {
	case insEcho:
		data, ok := dataField(apdu[4:])
		if !ok {
			return []byte{0x67, 0x00}
		}
		return append(append([]byte{}, data...), 0x90, 0x00)
	case insCount:
		answer := make([]byte, int(apdu[2])<<8|int(apdu[3]))
		for i := range answer {
			answer[i] = byte(i)
		}
		return append(answer, 0x90, 0x00)
	case insVerify:
		return []byte{0x90, 0x00}
	case insSelect:
		return []byte{0x6A, 0x82}
	}
	return []byte{0x6D, 0x00}
}

func dataField(body []byte) ([]byte, bool) {
	if len(body) <= 1 || (len(body) == 3 && body[0] == 0) {
		return nil, true
	}
	size, le, rest := int(body[0]), 1, body[1:]
	if size == 0 && len(body) > 3 {
		size, le, rest = int(body[1])<<8|int(body[2]), 2, body[3:]
	}
	if len(rest) != size && len(rest) != size+le {
		return nil, false
	}
	return rest[:size], true
}
