// Package client reads and writes memory cards (SLE4442, SLE4428, 24Cxx) in a reader that uses the ifd-mct driver.
// It does the jobs of the mct tool: describe a card, read, compare, write, erase, back up, lay out applications,
// verify or change the code, and protect bytes.
//
// The package is pure Go, and works over any PC/SC binding. This tutorial writes five bytes to an SLE4442.
//
// # Connect
//
// Connect to the card with your PC/SC binding. Use T=0, and ask for exclusive access, so that no other program sends
// commands in between yours. The connection only has to be a [Transmitter]. The *Card of github.com/ebfe/scard is one:
//
//	conn, err := pcsc.Connect(reader, scard.ShareExclusive, scard.ProtocolT0) // pcsc is a *scard.Context
//	if err != nil {
//		return err
//	}
//	defer conn.Disconnect(scard.ResetCard) // see "Reset the card afterwards"
//
// # Open
//
// [Open] asks the driver what kind of card this is. It does not present the card's code.
//
//	card, err := client.Open(conn, "")
//	if err != nil {
//		return err
//	}
//	fmt.Println(card.Type.Name, card.Type.Size) // sle4442 256
//
// The empty string means "use the type that the driver has detected". If the driver cannot detect the type, as with a
// blank I2C card, give a type name instead: "24c16", for example.
//
// # Read
//
// Reading needs no code. (A few chips read as FF until they get their code: see [Card.MayHideData].)
//
//	data, err := card.Read(ctx, client.Span{Offset: 0x20, Length: 5})
//
// These cards send no checksum, so the package reads until two reads agree before it returns data or plans a write.
// A dead card, or one that is the wrong way up, reads as FF. So check card.Silent before you trust data that is all FF.
//
// # Plan, then write
//
// A write has two steps. [Card.Plan] only reads: it compares your content with the card, lists the bytes that would
// change, and refuses content that would change protected bytes. You can show the plan to the user, or stop there for
// a dry run. [Card.Write] then presents the code (the card's password) and writes. The driver reads every byte back.
//
//	content := []client.Segment{{Offset: 0x20, Data: []byte("Hello")}}
//	plan, err := card.Plan(ctx, content, client.PlanOptions{})
//	if err != nil {
//		return err
//	}
//	err = card.Write(ctx, plan, client.Code(0xFF, 0xFF, 0xFF)) // the usual code of a blank SLE4442
//
// For a card that has no code, such as a 24C16, pass nil as the code.
//
// # Handle the errors
//
// Each wrong code costs one try, and the right code restores them all. An SLE4442 has 3 tries, and an SLE4428 has 8.
// A card with no tries left is blocked: it can never be written again. So never retry a write in a loop.
//
//	var wrong client.WrongCodeError
//	var unfinished client.UnfinishedError
//	switch {
//	case errors.As(err, &wrong):
//		// Nothing was written. The card has wrong.Tries tries left.
//	case errors.Is(err, client.ErrLastTry):
//		// Only one try is left, so the code was not sent.
//	case errors.Is(err, client.StatusError(apdu.Blocked)): // apdu is ifdmct/protocols/apdu
//		// No tries are left.
//	case errors.As(err, &unfinished):
//		// The write stopped part way, perhaps because the card was pulled out. unfinished.Missing lists what is left.
//		// To finish the write, connect, plan and write again.
//	case err != nil:
//		// Anything else. Errors of your PC/SC binding are passed on, so errors.Is finds them.
//	}
//
// [Code] never spends a card's last try. To spend it, pass a [CodeFunc] of your own, which can ask the user first.
//
// # Reset the card afterwards
//
// A card that has accepted its code is "open". It stays open until it is reset, powered down or given a wrong code,
// and until then the next program can write to it without knowing the code. This package cannot reset a card, so tell
// your binding to do that when you disconnect (SCARD_RESET_CARD), after an error too.
//
// # Other jobs
//
//   - [Card.ReadAll], [Card.Compare] and [Card.Backup] read a card.
//   - [Card.PlanErase] and [Card.PlanRestore] make plans for [Card.Write].
//   - [Card.Applications], [Card.PlanApplication] and [Card.PlanNewApplication] work with applications: areas of a
//     card that are listed in its directory, the DIR.
//   - [Card.Tries], [Card.Verify] and [Card.ChangeCode] deal with the code.
//   - [Card.Protect] makes bytes read-only for good.
//   - Package [ifdmct/client/batch] writes different data to each of many cards.
//
// docs/go.md has a whole program, and shows how to add this module to your go.mod. docs/glossary.md explains the terms.
package client
