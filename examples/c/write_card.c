/* Presents the code of a blank SLE4442 in the first reader, writes "Hello" to the card, and reads it back.
 * Build it with: cc write_card.c $(pkg-config --cflags --libs libpcsclite) */
#include <stdio.h>
#include <stdlib.h>
#include <winscard.h>

static SCARDHANDLE card;
static BYTE answer[258];

static void check(LONG result)
{
	if (result != SCARD_S_SUCCESS) {
		fprintf(stderr, "%s\n", pcsc_stringify_error(result));
		exit(1);
	}
}

/* Sends an APDU, and exits unless its status is 90 00. Returns the number of data bytes in answer. */
static int send(const char *apdu, DWORD size)
{
	DWORD length = sizeof answer;

	check(SCardTransmit(card, SCARD_PCI_T0, (const BYTE *)apdu, size, NULL, answer, &length));
	if (answer[length - 2] != 0x90 || answer[length - 1] != 0x00) {
		fprintf(stderr, "status %02X %02X\n", answer[length - 2], answer[length - 1]);
		exit(1);
	}
	return length - 2;
}

int main(void)
{
	SCARDCONTEXT context;
	char readers[4096];
	DWORD size = sizeof readers, protocol;

	check(SCardEstablishContext(SCARD_SCOPE_SYSTEM, NULL, NULL, &context));
	check(SCardListReaders(context, NULL, readers, &size));
	check(SCardConnect(context, readers, SCARD_SHARE_EXCLUSIVE, SCARD_PROTOCOL_T0, &card, &protocol));

	send("\x00\x20\x00\x00\x03\xFF\xFF\xFF", 8); /* VERIFY, with the code FF FF FF */
	send("\x00\xD6\x00\x20\x05Hello", 10); /* UPDATE BINARY: 5 bytes at address 0x20 */
	printf("%.*s\n", send("\x00\xB0\x00\x20\x05", 5), answer); /* READ BINARY */

	check(SCardDisconnect(card, SCARD_RESET_CARD)); /* so that the next program needs the code again */
	check(SCardReleaseContext(context));
	return 0;
}
