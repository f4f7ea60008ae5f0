package firmware

import (
	"bytes"
	"slices"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/cpu"
)

// vendor implements one family's support for memory cards, for one slot.
type vendor interface {
	// powerOn powers the card up and returns its ATR. It can call standard for the power-on that CCID defines.
	powerOn(standard func() result) result
	// memoryCard reports whether a memory card is powered.
	memoryCard() bool
	// powersItself reports whether the firmware accepts this command while the card is off, and powers the card for it.
	powersItself(apdu []byte) bool
	// readerCommand answers an APDU that is addressed to the reader itself, whatever card is in it. For other APDUs, isOwn is false.
	readerCommand(apdu []byte) (r result, isOwn bool)
	setParameters() failure
	transfer(apdu []byte) result
	escape(data []byte) result
}

// standardOnly is the vendor of a plain CCID reader, which has no support for memory cards.
type standardOnly struct{}

func (standardOnly) powerOn(standard func() result) result { return standard() }
func (standardOnly) memoryCard() bool                      { return false }
func (standardOnly) powersItself([]byte) bool              { return false }
func (standardOnly) readerCommand([]byte) (result, bool)   { return result{}, false }
func (standardOnly) setParameters() failure                { return fine }
func (standardOnly) transfer([]byte) result                { return done(nil, mute) }
func (standardOnly) escape([]byte) result                  { return done(nil, unsupported) }

type ccidSlot struct {
	line
	reader *CCID
	vendor vendor

	parameters []byte
	nextSpeed  cpu.Speed // takes effect at SetDataRateAndClockFrequency
	command    []byte    // the pieces of a chained command so far
	response   []byte    // the part of the response that the host has not fetched yet
	sawIFSD    bool

	hadParameters bool // SetParameters has come since the power-on, even if it was refused
}

func newCCIDSlot(c *CCID, socket *Socket, number int) *ccidSlot {
	s := &ccidSlot{line: line{Socket: socket, clockKHz: max(c.number(10), 1), maxWorkingRate: c.MaxWorkingRate, muteTime: c.MuteTime}, reader: c, vendor: standardOnly{}}
	switch c.Family {
	case Omnikey, OmnikeyFlat:
		s.vendor = &omnikey{sle: sle{Socket: socket}, flat: c.Doubts.Has(doubt.OmnikeyFlatReplies) || (c.Family == OmnikeyFlat && !c.Doubts.Has(doubt.OmnikeyNestedReplies))}
	case ACR38, ACR39:
		s.vendor = &acs{Socket: socket, acr39: c.Family == ACR39}
	case SCM, UTrust:
		s.vendor = &scm{Socket: socket, newer: c.Family == UTrust}
	case AlcorOld, AlcorNew, AlcorBuiltIn:
		s.vendor = &alcor{Socket: socket, family: c.Family, second: number == 1, mode: alcorAsynchronous}
	default:
	}
	return s
}

func (s *ccidSlot) has(feature uint32) bool { return s.reader.features&feature != 0 }

func (s *ccidSlot) handle(kind byte, specific [3]byte, data []byte) result {
	switch kind {
	case 0x63:
		s.deactivate()
		return done(nil, fine)
	case 0x6B:
		if len(data) > 0 && slices.Contains(s.reader.RefusedEscapes, data[0]) {
			return done(nil, unsupported)
		}
		if len(data) > 0 && slices.Contains(s.reader.IgnoredEscapes, data[0]) {
			return result{code: fine, lost: true}
		}
		if s.reader.StartsInEMV && bytes.Equal(data, []byte{0x1F, 0x01}) {
			s.reader.leftEMV = true
			return done([]byte{1}, fine)
		}
		if s.reader.Version != "" && bytes.Equal(data, []byte{0x02}) {
			return done([]byte(s.reader.Version), fine)
		}
		if s.reader.Version != "" {
			return done(nil, badEscape) // a real PC Twin gave this answer to Escape 6A
		}
		return s.vendor.escape(data)
	case 0x61, 0x62, 0x6C, 0x6F, 0x73:
	default:
		return done(nil, unsupported)
	}
	s.hadParameters = kind == 0x61 || (s.hadParameters && kind != 0x62)
	switch {
	case s.card != nil && kind == 0x6F && !s.active && s.vendor.powersItself(data):
		return s.vendor.transfer(data)
	case s.card == nil || (kind != 0x62 && !s.active):
		return done(nil, mute)
	case kind == 0x62 && specific[0] != 0 && s.doubts.Has(doubt.SCMOnlyOwnVoltage):
		return done(nil, badVoltage)
	case kind == 0x62:
		return s.vendor.powerOn(func() result { return s.powerOn(specific[0]) })
	case kind == 0x6F && !s.hadParameters && s.doubts.Has(doubt.NeedsParameters) && !s.isPPS(data):
		return done(nil, wrongProtocol)
	case kind == 0x6F:
		r := s.transfer(int(le.Uint16(specific[1:])), data)
		if !s.active {
			return done(nil, mute) // the card was pulled meanwhile
		}
		return r
	case kind == 0x73:
		s.speed = s.nextSpeed
		return done(data, fine)
	case kind == 0x61:
		if code := s.setParameters(int(specific[0]), data); code == mute && s.reader.DropsCardAfter != 0 {
			s.deactivate()
			return result{code: mute, delay: s.reader.DropsCardAfter}
		} else if code != fine {
			return done(nil, code)
		}
	}
	return result{data: s.parameters, code: fine, specific: byte(s.protocol)}
}

// activateUnasked powers a newly inserted card without a command from the host, if the class descriptor declares that feature.
func (s *ccidSlot) activateUnasked() {
	staysOff := s.vendor.memoryCard() && s.doubts.Has(doubt.AlcorMemoryModeWaits)
	if s.has(autoActivate) && s.card != nil && !s.active && !staysOff {
		s.handle(0x62, [3]byte{}, nil)
	}
}

func (s *ccidSlot) powerOn(voltage byte) result {
	supplied := s.reader.Descriptor[5] & 7
	classes := []byte{1, 2, 4}
	if voltage > 3 || (voltage != 0 && supplied&classes[voltage-1] == 0) {
		return done(nil, badVoltage)
	} else if voltage != 0 {
		classes = classes[voltage-1 : voltage]
	}
	if s.reader.StartsInEMV && !s.reader.leftEMV {
		return done(nil, 0xBB)
	}
	s.command, s.response, s.sawIFSD, s.parameters = nil, nil, false, []byte{0x11, 0, 0, 10, 0}
	for _, class := range classes {
		if supplied != 0 && supplied&class == 0 {
			continue
		}
		if atr := s.reset(class); atr != nil {
			if s.has(autoNegotiate) {
				s.negotiateAlone()
			}
			return done(atr, fine)
		}
	}
	return done(nil, s.resetFailure())
}

// negotiateAlone does PPS without the host. It keeps the card's first protocol, and uses the speed in TA1 if the reader can.
func (s *ccidSlot) negotiateAlone() {
	speed := s.params.Start
	if !s.params.Specific && s.runsAt(s.params.Fastest) {
		speed = s.params.Fastest
	}
	s.negotiate(s.protocol, speed)
}

func (s *ccidSlot) runsAt(speed cpu.Speed) bool {
	rate := s.rate(speed)
	if rate == s.rate(cpu.Initial) {
		return true
	}
	near := func(listed uint32) bool { return int64(listed) >= int64(rate-2) && int64(listed) <= int64(rate+2) }
	hasTable := s.reader.Descriptor[27] != 0 && len(s.reader.Rates) > 0
	return rate != 0 && rate <= s.reader.number(23)+2 && (!hasTable || slices.ContainsFunc(s.reader.Rates, near))
}

func (s *ccidSlot) setParameters(protocol int, data []byte) failure {
	switch {
	case s.vendor.memoryCard():
		return s.vendor.setParameters()
	case s.reader.RefusesParameters:
		return unsupported
	case s.reader.TakesNoneOfIt:
		return failure(s.reader.FixedField)
	case protocol > 1 || s.reader.Descriptor[6]>>protocol&1 == 0:
		return badVoltage // the error is the field's offset, 7, which is also that of the voltage
	case len(data) != 5+2*protocol:
		return badLength
	case !s.runsAt(cpu.Speed(data[0])):
		return badSpeed
	}
	s.parameters, s.nextSpeed, s.crc = data, cpu.Speed(data[0]), protocol == 1 && data[1]&1 == 1
	speed := s.speed
	if s.has(autoPPS) {
		if code := s.negotiate(protocol, s.nextSpeed); code != fine {
			return code
		}
		switch {
		case s.speed == s.nextSpeed:
		case s.doubts.Has(doubt.DeclinedPPSFails):
			return badSpeed
		case s.reader.DropsCardAfter != 0 && !s.doubts.Has(doubt.EchoesParameters):
			return mute
		}
		s.nextSpeed = s.speed
		if !s.doubts.Has(doubt.EchoesParameters) {
			s.parameters = append([]byte{byte(s.speed)}, data[1:]...)
		}
	}
	s.protocol, s.speed = protocol, speed
	if s.has(autoBaud | autoNegotiate) {
		s.speed = s.nextSpeed
	}
	if s.reader.FixedField != 0 {
		return failure(s.reader.FixedField)
	}
	return fine
}

func (s *ccidSlot) payload() int {
	if size := s.reader.number(44); size != 263 { // SCM's readers declare 263, but accept longer messages
		return size - 10
	}
	return 261
}

func (s *ccidSlot) isPPS(data []byte) bool {
	return s.fresh && len(data) > 0 && data[0] == 0xFF && !s.has(autoPPS|autoNegotiate) && !s.vendor.memoryCard()
}

func (s *ccidSlot) transfer(level int, data []byte) result {
	switch {
	case len(data) > s.payload():
		return done(nil, badLength)
	case s.reader.NoPPS && s.isPPS(data):
		return done(nil, mute)
	case !s.has(levelTPDU | levelShort | levelExtended):
		s.send(data)
		if in, ok := s.receive(nil, level); ok {
			return done(in, fine)
		}
		return done(nil, mute)
	case s.isPPS(data):
		return done(s.pps(data))
	case s.has(levelShort | levelExtended):
		return s.transferAPDU(level, data)
	case s.vendor.memoryCard():
		return s.vendor.transfer(data)
	case s.protocol == 0:
		return done(s.tpdu(data))
	}
	return s.transferBlock(data)
}

func (s *ccidSlot) transferBlock(block []byte) result {
	if s.has(autoIFSD) {
		if code := s.announceIFSD(min(max(s.reader.number(28), 32), s.payload()-5, 254)); code != fine {
			return done(nil, code)
		}
	}
	s.sawIFSD = s.sawIFSD || (len(block) > 1 && block[1] == 0xC1)
	in, code := s.block(block)
	switch {
	case len(in) > 0 && code == mute && s.reader.PassesShortBlocks:
		return done(in, fine)
	case len(in) > s.payload():
		return done(nil, 0xFC)
	case s.reader.EmptyAfterIFSD && s.sawIFSD && len(in) > 36:
		return done(nil, fine)
	}
	return done(in, code)
}

func (s *ccidSlot) transferAPDU(level int, data []byte) result {
	const more, continued, next = 1, 2, 0x10
	chains := s.has(levelExtended) || s.reader.Chains
	position := byte(0)
	switch {
	case level == next && s.response != nil:
		position = continued
	case level > 3 || (level != 0 && !chains) || (level&continued != 0 && s.command == nil):
		return done(nil, badLevel)
	default:
		if level&continued == 0 {
			s.command = nil
		}
		s.command = append(s.command, data...)
		if level&more != 0 {
			return result{code: fine, specific: next}
		}
		r := s.run(s.command, chains)
		s.command, s.response = nil, r.data
		if r.code != fine {
			return r
		}
	}
	piece := s.response
	s.response = nil
	if len(piece) > s.payload() {
		piece, s.response, position = piece[:s.payload()], piece[s.payload():], position|more
	}
	return result{data: piece, code: fine, specific: position}
}

func (s *ccidSlot) run(apdu []byte, extended bool) result {
	if r, isOwn := s.vendor.readerCommand(apdu); isOwn {
		return r
	}
	switch {
	case s.vendor.memoryCard():
		return s.vendor.transfer(apdu)
	case len(apdu) >= 7 && apdu[4] == 0 && (!extended || s.protocol == 0):
		return done(nil, wrongProtocol)
	}
	return done(s.apdu(apdu))
}
