package alcor

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/driver/overlay"
)

func (s *Slot) overlayFor(ctx context.Context, m mode) ([]byte, error) {
	if s.early {
		return nil, nil
	}
	version, err := s.vendor(ctx, opVersion, nil)
	if err != nil {
		return nil, fmt.Errorf("asking the reader's version: %w", err)
	}
	isNew := len(version) >= 8 && int(version[6])<<8|int(version[7]) >= 0x0113
	return overlay.Load(s.firmwareDir, overlay.Kind{I2C: m == modeI2C, New: isNew})
}

func (s *Slot) upload(ctx context.Context, image []byte) error {
	if image == nil {
		return nil
	}
	padded := make([]byte, overlay.MaxSize)
	copy(padded, image)
	for block := 0; block*blockSize < len(image); block++ {
		var last byte
		if (block+1)*blockSize >= len(image) {
			last = 1
		}
		if _, err := s.vendor(ctx, opUpload, []byte{byte(block), last}, padded[block*blockSize:][:blockSize]...); err != nil {
			return fmt.Errorf("uploading the overlay: %w", err)
		}
	}
	var stored []byte
	for block := range overlay.MaxSize / blockSize {
		data, err := s.vendor(ctx, opReadBack, []byte{byte(block)})
		if err != nil {
			return fmt.Errorf("checking the overlay: %w", err)
		}
		stored = append(stored, data...)
	}
	if !bytes.HasPrefix(stored, image) {
		return errors.New("the reader does not hold the overlay that was uploaded")
	}
	return nil
}
