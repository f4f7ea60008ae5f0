package cpu

// Params are what an ATR promises, as the card and the virtual firmware read it.
type Params struct {
	Offered  [16]bool
	Protocol int   // the protocol in force if there is no PPS
	Start    Speed // the speed in force if there is no PPS
	Fastest  Speed
	Specific bool
	IFSC     int
	CRC      bool
}

// ReadATR parses an ATR. If the ATR is cut short, it uses the bytes that are there.
func ReadATR(atr []byte) Params {
	p := Params{Start: Initial, Fastest: Initial, IFSC: 32, Protocol: -1}
	groups, kinds := split(atr)
	var sawIFSC, sawCRC bool
	for i, group := range groups {
		if i > 0 && kinds[i] != 15 {
			p.Offered[kinds[i]] = true
			if p.Protocol < 0 {
				p.Protocol = kinds[i]
			}
		}
		ta, hasTA := group['A']
		tc, hasTC := group['C']
		switch {
		case i == 0 && hasTA:
			p.Fastest = Speed(ta)
		case i == 1 && hasTA:
			p.Specific, p.Protocol = true, int(ta&15)
			p.Start = p.Fastest
			if ta&0x10 != 0 {
				p.Start = 0 // TA2 says that the speed is implicit, so no terminal can know it
			}
		case i >= 2 && kinds[i] == 1:
			if hasTA && !sawIFSC && ta != 0 {
				p.IFSC = min(int(ta), 254)
			}
			if hasTC && !sawCRC {
				p.CRC = tc&1 == 1
			}
			sawIFSC, sawCRC = sawIFSC || hasTA, sawCRC || hasTC
		}
	}
	if p.Protocol < 0 {
		p.Protocol, p.Offered[0] = 0, true
	}
	return p
}

// split returns the groups of interface bytes, and the protocol that announced each.
func split(atr []byte) (groups []map[byte]byte, kinds []int) {
	for at := 1; at < len(atr); {
		indicator, group := atr[at], map[byte]byte{}
		groups, kinds = append(groups, group), append(kinds, int(indicator&15))
		at++
		for i, letter := range []byte("ABC") {
			if indicator>>(4+i)&1 == 1 && at < len(atr) {
				group[letter] = atr[at]
				at++
			}
		}
		if indicator < 0x80 {
			break
		}
	}
	return groups, kinds
}
