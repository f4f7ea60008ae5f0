package batch

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"

	"ifdmct/client"
	"ifdmct/client/internal/codesteps"
)

// open presents the card's code, and finishes any change of code that was interrupted. It returns the code that the card has
// afterwards.
func (j *job) open(ctx context.Context) ([]byte, error) {
	wasOpen := j.card.Open
	var steps, candidates [][]byte
	var err error
	if j.before.Stage == Changing {
		steps, candidates, err = j.interruptedChange()
	} else {
		candidates, err = j.possibleCodes()
	}
	if err != nil {
		return nil, err
	}
	which, err := j.verify(candidates)
	if err == nil && !wasOpen {
		err = j.checkView(ctx)
	}
	switch {
	case err != nil:
		return nil, err
	case steps == nil:
		if j.NewCode != nil && bytes.Equal(candidates[which], j.NewCode) {
			j.record.NewCode = j.seal(j.NewCode)
		}
		return candidates[which], nil
	}
	last := steps[len(steps)-1]
	return last, j.changeCode(steps[0], last, j.before.Step-which)
}

// interruptedChange returns the steps of the interrupted change of code, and the two codes that the card can have now. The code of
// the later step comes first.
func (j *job) interruptedChange() (steps, candidates [][]byte, err error) {
	from, to := j.unseal(j.record.OldCode), j.unseal(j.record.NewCode)
	if from == nil || to == nil {
		to = j.NewCode
		if from, err = j.givenCode(); err != nil {
			return nil, nil, err
		}
	}
	if step := j.before.Step; len(from) == len(to) && step > 0 && step <= 2*len(to) {
		steps = codesteps.Between(from, to)
		return steps, [][]byte{steps[step], steps[step-1]}, nil
	}
	return nil, nil, errors.New("this card was pulled while its code was being changed, and its row no longer has that new code")
}

// possibleCodes returns the codes to present. Usually there is one. If the card holds its row's data, but no record says whether
// it has got the new code yet, there are two: the new code and then the old one.
func (j *job) possibleCodes() ([][]byte, error) {
	if code := j.unseal(j.record.NewCode); code != nil && !j.isNewCard {
		return [][]byte{code}, nil
	}
	if j.record.NewCode != "" && j.NewCode != nil && !j.isNewCard { // the recorded code was encrypted with another Secret
		return [][]byte{j.NewCode}, nil
	}
	given, err := j.givenCode()
	mayBeChanged := j.before.Stage == Done || j.before.Stage == Outdated || (j.before.Stage != Bound && !j.difference.Any())
	if j.NewCode != nil && !j.isNewCard && !j.before.isRecorded() && mayBeChanged {
		return slices.CompactFunc([][]byte{j.NewCode, given}, bytes.Equal), err
	}
	return [][]byte{given}, err
}

// givenCode returns the code that the card had before the batch.
func (j *job) givenCode() (code []byte, err error) {
	if j.Row.Code != nil {
		return j.Row.Code, nil
	}
	t := j.card.Type
	if j.code == nil && j.Batch.Code != nil {
		j.code, err = j.Batch.Code(t.CodeBytes, t.FullCounter().Tries())
	}
	if err == nil && len(j.code) != t.CodeBytes {
		err = client.ErrCodeLength
	}
	return j.code, err
}

// verify presents codes in turn, and returns the index of the right one. It skips one code for each try that the card has lost, so
// that a code which failed in an earlier insertion is not presented again.
func (j *job) verify(codes [][]byte) (which int, err error) {
	tries, err := j.card.Tries()
	if err != nil {
		return 0, err
	}
	err = ErrLostTry
	for which = j.card.Type.FullCounter().Tries() - tries; which < len(codes); which++ {
		err = j.card.Verify(client.Code(codes[which]...))
		if _, wrong := errors.AsType[client.WrongCodeError](err); !wrong {
			break
		}
	}
	return which, err
}

// changeCode changes the card's code one step at a time, starting after the step that the card has reached. It saves each step
// before it takes it.
func (j *job) changeCode(from, to []byte, reached int) error {
	steps := codesteps.Between(from, to)
	j.record.OldCode, j.record.NewCode = j.seal(from), j.seal(to)
	for step := reached + 1; step < len(steps); step++ {
		before, after := steps[step-1], steps[step]
		if bytes.Equal(before, after) {
			continue
		}
		if err := j.save(Progress{Stage: Changing, Address: -1, Step: step}); err != nil {
			return err
		}
		if err := j.card.ChangeCode(client.Code(before...), client.Code(after...)); err != nil {
			return err
		}
	}
	j.record.OldCode = ""
	return nil
}

// lacksCode reports that a row's card is known not to have its NewCode.
func (b *Batch) lacksCode(r Row, p Progress) bool {
	switch {
	case r.NewCode == nil:
		return false
	case !p.isRecorded():
		return p.Stage == Started || p.Stage == Bound || p.Stage == Changing
	}
	given := b.unseal(p.Card.NewCode)
	return p.Card.NewCode == "" || p.Stage == Changing || (given != nil && !bytes.Equal(given, r.NewCode))
}

func (b *Batch) isCodeUnknown(r Row, p Progress) bool {
	return r.NewCode != nil && b.unseal(p.record().NewCode) == nil
}

// seal encrypts a code for a Record. A hash would not do: a code has three bytes at most, so it could be found by trying all
// values.
func (b *Batch) seal(code []byte) string {
	return base64.RawURLEncoding.EncodeToString(b.cipher().Seal(nil, nil, code, nil))
}

// unseal decrypts a code. It returns nil if text is empty or damaged, or was encrypted with another Secret.
func (b *Batch) unseal(text string) []byte {
	sealed, _ := base64.RawURLEncoding.DecodeString(text) // damaged text fails to decrypt below
	code, _ := b.cipher().Open(nil, nil, sealed, nil)
	return code
}

func (b *Batch) cipher() cipher.AEAD {
	if b.Secret == nil {
		b.Secret = []byte(rand.Text())
	}
	key := sha256.Sum256(b.Secret)
	block, _ := aes.NewCipher(key[:]) // it fails only for a key of the wrong size
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}
