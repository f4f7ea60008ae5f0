package editor

import (
	"bytes"
	"context"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	tea "charm.land/bubbletea/v2"

	"ifdmct/client"
)

// countingReader holds a card that needs its code.
type countingReader struct {
	insertion, tries int
	writes, codes    int
}

func (r *countingReader) Insertion() int { return r.insertion }

func (r *countingReader) Review(_ context.Context, edits []client.Segment, _ func(client.Progress)) (Review, error) {
	return Review{Edits: edits, Insertion: r.insertion, Memory: make([]byte, 256)}, nil
}

func (r *countingReader) Write(_ context.Context, _ Review, code client.CodeFunc, _ func(client.Progress)) (Outcome, error) {
	r.writes++
	if _, err := code(3, r.tries); err != nil {
		return Outcome{}, err
	}
	r.codes++
	return Outcome{}, client.WrongCodeError{}
}

func ctrl(letter rune) tea.Msg { return tea.KeyPressMsg{Code: letter, Mod: tea.ModCtrl} }

// typed returns the key presses that a terminal sends for text, as it does for a paste when bracketed paste is off.
func typed(text string) (keys []tea.Msg) {
	for _, r := range text {
		switch r {
		case '\r', '\t':
			keys = append(keys, tea.KeyPressMsg{Code: r})
		case '\n':
			keys = append(keys, ctrl('j'))
		default:
			keys = append(keys, tea.KeyPressMsg{Code: r, Text: string(r)})
		}
	}
	return keys
}

func feed(m *model, messages ...tea.Msg) {
	for _, message := range messages {
		if _, next := m.Update(message); next != nil {
			feed(m, next())
		}
	}
}

// editorAt returns an editor that has one edit and is in the mode goal. Its card has been taken out and inserted again, and has one
// try left.
func editorAt(t *testing.T, goal mode) (*model, *countingReader) {
	t.Helper()
	r := &countingReader{insertion: 2, tries: 1}
	m := newModel(r, Snapshot{Memory: make([]byte, 256), Kinds: make([]Kind, 256)}, 1, Options{})
	feed(m, tea.WindowSizeMsg{Width: 80, Height: 24})
	feed(m, typed("42")...)
	way := slices.Concat([]tea.Msg{ctrl('q'), ctrl('c'), ctrl('s'), ctrl('y')}, typed("yes"), []tea.Msg{ctrl('y')}, typed("FFFFFF"), []tea.Msg{ctrl('y')})
	for _, key := range way {
		if m.mode != goal {
			feed(m, key)
		}
	}
	if m.mode != goal {
		t.Fatalf("the editor is in mode %d, not %d", m.mode, goal)
	}
	r.writes = 0
	return m, r
}

var modesOnTheWay = []mode{editing, askingQuit, reviewing, askingOtherCard, askingCode, askingLastTry}

// randomText mixes single characters with the words that the editor's prompts take.
func randomText(random *rand.Rand) (messages []tea.Msg) {
	words := []string{"\r", "\r", "\n", "\t", "w", "q", "y", "u", "yes", "FFFFFF", "Andrew", "é", "ctrl+y"}
	for range 12 {
		text := words[random.IntN(len(words))]
		switch random.IntN(4) {
		case 0:
			messages = append(messages, tea.PasteMsg{Content: text + "\n"})
		case 1:
			messages = append(messages, typed(string(' '+random.Int32N('~'-' '+1)))...)
		default:
			messages = append(messages, typed(text)...)
		}
	}
	return messages
}

func TestNoTextWritesSpendsATryOrLosesEdits(t *testing.T) {
	for _, start := range modesOnTheWay {
		for seed := range uint64(2000) {
			m, r := editorAt(t, start)
			text := randomText(rand.New(rand.NewPCG(seed, 0)))
			feed(m, text...)
			for len(m.history) > 1 { // text may overwrite an edit, as long as that can be undone
				m.undo()
			}
			if r.writes != 0 || m.exit != staying || m.data[0] != 0x42 {
				t.Fatalf("from mode %d, %v gives %d writes, exit %d, and the edit %02X", start, text, r.writes, m.exit, m.data[0])
			}
		}
	}
}

func TestKeysThatAreTypedAheadOfAReviewAreDropped(t *testing.T) {
	m, r := editorAt(t, editing)
	r.insertion = m.insertion
	_, review := m.Update(ctrl('s'))
	feed(m, append(typed("\ryes\r"), ctrl('y'))...)
	feed(m, review())
	if r.writes != 0 || m.mode != reviewing {
		t.Errorf("%d writes, and mode %d", r.writes, m.mode)
	}
}

func TestAKeyThatIsHeldDownAnswersNoQuestion(t *testing.T) {
	for _, start := range []mode{reviewing, askingCode, askingLastTry} {
		m, r := editorAt(t, start)
		feed(m, slices.Repeat([]tea.Msg{ctrl('y')}, 5)...)
		if r.writes != 0 {
			t.Errorf("%d writes from mode %d", r.writes, start)
		}
		if feed(m, append(typed("yes"), ctrl('y'))...); start == askingLastTry && r.codes != 1 {
			t.Errorf("%d codes after a yes to the last try", r.codes)
		}
	}
}

func TestAWindowThatIsTooSmallTakesNoKeys(t *testing.T) {
	for _, start := range modesOnTheWay {
		for _, size := range []tea.WindowSizeMsg{{Width: minWidth - 1, Height: 24}, {Width: 80, Height: otherLines}} {
			m, r := editorAt(t, start)
			before := slices.Clone(m.data)
			feed(m, size, tea.PasteMsg{Content: "CAFE"}, ctrl('z'), ctrl('s'), ctrl('o'))
			feed(m, append(typed("yes\r00"), ctrl('y'), tea.KeyPressMsg{Code: tea.KeyEscape})...)
			if r.writes != 0 || m.mode != start || m.exit != staying || m.input != "" || !bytes.Equal(m.data, before) {
				t.Errorf("from mode %d at %v: %d writes, mode %d, exit %d, input %q, data % X", start, size, r.writes, m.mode, m.exit, m.input, m.data[:4])
			}
		}
	}
}

func TestEditsAreRescuedFromAFolderThatTakesNoFile(t *testing.T) {
	gone, temporary := t.TempDir(), t.TempDir()
	t.Chdir(gone)
	t.Setenv("TMPDIR", temporary)
	if err := os.Remove(gone); err != nil {
		t.Fatal(err)
	}
	m, _ := editorAt(t, editing)
	const want = ":0100000042BD\n:00000001FF\n"
	err := m.rescue()
	if saved, _ := os.ReadFile(temporary + "/mct-edits.hex"); err != nil || string(saved) != want {
		t.Errorf("saved %q: %v", saved, err)
	}
	t.Setenv("TMPDIR", gone)
	if err := m.rescue(); err == nil || !bytes.HasSuffix([]byte(err.Error()+"\n"), []byte(want)) {
		t.Errorf("with no folder at all: %v", err)
	}
}
