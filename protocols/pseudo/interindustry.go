package pseudo

import (
	"bytes"
	"context"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/sections"
)

// P1 P2 of SELECT. No file control information is returned, so P2 = 0C means the same as 00.
const (
	selectByIdentifier = 0x00
	selectByAID        = 0x04
	selectNoAnswer     = 0x0C
)

// File identifiers.
const (
	wholeMemory   = "\x3F\x00"
	directoryFile = "\x2F\x00"
	atrFile       = "\x2F\x01"
)

// file is the part of the card's memory that SELECT has chosen. The zero value is the whole memory.
type file struct {
	sections.Range
	room int // for an application: its size with the extension area
}

func (i *Interpreter) selectFile(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch {
	case (c.P1 != selectByIdentifier && c.P1 != selectByAID) || c.P2&^selectNoAnswer != 0:
		return nil, status(apdu.WrongParameters)
	case len(c.Data) == 0 || (c.P1 == selectByIdentifier && len(c.Data) != len(wholeMemory)):
		return nil, status(apdu.WrongLength)
	case c.P1 == selectByIdentifier && string(c.Data) == wholeMemory:
		i.file = file{}
		return nil, nil
	}
	description, err := i.card.Describe(ctx)
	if err != nil {
		return nil, err
	}
	layout, err := sections.Read(func(address, n int) ([]byte, error) {
		return i.card.ReadTwice(ctx, address, n)
	}, description.Type.UserSize())
	if err != nil {
		return nil, err
	}
	found := findFile(layout, c)
	if found.Size == 0 {
		return nil, status(apdu.NotFound)
	}
	i.file = found
	return nil, nil
}

func findFile(layout sections.Layout, c apdu.Command) file {
	if c.P1 == selectByAID {
		for _, a := range layout.Applications {
			if bytes.Equal(a.AID, c.Data) {
				return file{Range: a.Data, room: a.Data.Size + a.Extension.Size}
			}
		}
		return file{}
	}
	switch string(c.Data) {
	case directoryFile:
		return file{Range: layout.Directory}
	case atrFile:
		return file{Range: layout.ATRData}
	}
	return file{}
}

// available returns how many of the n bytes from offset lie in the selected file.
func (i *Interpreter) available(ctx context.Context, offset, n int) (int, error) {
	if i.file.Size == 0 {
		return i.card.Available(ctx, offset, n)
	}
	return max(min(n, i.file.Size-offset), 0), nil
}

func (i *Interpreter) readBinary(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := wantsData(c); err != nil {
		return nil, err
	}
	n, err := i.available(ctx, c.Offset(), c.Expected)
	if err != nil {
		return nil, err
	}
	if n == 0 {
		return nil, status(apdu.WrongParameters)
	}
	data, err := i.card.Read(ctx, i.file.Start+c.Offset(), n)
	if err == nil && n < c.Expected {
		// Health card software reads until it gets this status, even with Le = 00.
		return nil, reply{data: data, status: apdu.EndReached}
	}
	return data, err
}

func (i *Interpreter) updateBinary(ctx context.Context, c apdu.Command) ([]byte, error) {
	size := i.file.Size
	// Writing an application's own tag and length resizes it, as far as its extension area allows.
	if _, head, length, err := sections.Head(c.Data); err == nil && i.file.room != 0 && c.Offset() == 0 {
		size = head + length
		if size > i.file.room {
			return nil, status(apdu.NotFound)
		}
	}
	if size != 0 && c.Offset()+len(c.Data) > max(size, i.file.Size) {
		return nil, status(apdu.NotFound)
	}
	if _, err := i.write(ctx, i.file.Start+c.Offset(), c.Data); err != nil {
		return nil, err
	}
	i.file.Size = size
	return nil, nil
}

func (i *Interpreter) verify(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := hasData(c, 0); err != nil {
		return nil, err
	}
	return verdictStatus(i.card.Verify(ctx, c.Data))
}

// changeReferenceData serves 00 24 and FF 21. Their data is the old code followed by the new one. For an open card,
// 00 24 also takes the new code alone.
func (i *Interpreter) changeReferenceData(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := hasData(c, 0); err != nil {
		return nil, err
	}
	size := i.card.Type().CodeBytes
	if len(c.Data) <= size && c.Class == 0x00 {
		return nil, i.card.SetCode(ctx, c.Data)
	}
	size = min(size, len(c.Data))
	return verdictStatus(i.card.ChangeCode(ctx, c.Data[:size], c.Data[size:]))
}
