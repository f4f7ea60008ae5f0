#!/usr/bin/python3
"""Presents the code of a blank SLE4442 in the first reader, writes "Hello" to the card, and reads it back."""
from smartcard.System import readers

card = readers()[0].createConnection()
card.connect()


def send(apdu):
    data, sw1, sw2 = card.transmit(list(bytes.fromhex(apdu)))
    if (sw1, sw2) != (0x90, 0x00):
        raise SystemExit(f"status {sw1:02X} {sw2:02X}")
    return bytes(data)


send("00 20 00 00 03 FF FF FF")  # VERIFY, with the code FF FF FF
send("00 D6 00 20 05" + b"Hello".hex())  # UPDATE BINARY: 5 bytes at address 0x20
print(send("00 B0 00 20 05").decode())  # READ BINARY
card.disconnect()  # powers the card down, so the next program needs the code again
