package sections

import "testing"

func TestDirectoryIsToldFromTextByItsAID(t *testing.T) {
	for start, want := range map[string]int{
		"\x30\x81\x90\x61\x0A\x4F\x05": 3 + 0x90, "\x61\x0D\x4F\x05": 2 + 0x0D, "\x4F\x06": 2 + 6,
		"\x30\x1C\x61\x0A\xFF\xFF": 0, "0042": 0, "a name": 0, "Olga": 0, "": 0,
	} {
		if got := DirectorySize([]byte(start)); got != want {
			t.Errorf("%q: %d, want %d", start, got, want)
		}
	}
}

func FuzzDirectorySize(f *testing.F) {
	f.Add([]byte("\x30\x81\x90\x61\x0A\x4F\x05"))
	f.Fuzz(func(t *testing.T, start []byte) {
		if size := DirectorySize(start); size != 0 {
			if _, head, length, err := Head(start); err != nil || size != head+length {
				t.Fatalf("%d, but the first object has %d and %d bytes: %v", size, head, length, err)
			}
		}
	})
}
