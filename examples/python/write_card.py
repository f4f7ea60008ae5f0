#!/usr/bin/python3
"""Verifies a blank SLE4442, writes to it, and reads that back."""
from smartcard.System import readers

card = readers()[0].createConnection()
card.connect()


def send(apdu):
    data, sw1, sw2 = card.transmit(list(bytes.fromhex(apdu)))
    if (sw1, sw2) != (0x90, 0x00):
        raise SystemExit(f"status {sw1:02X} {sw2:02X}")
    return bytes(data)


send("00 20 00 00 03 FF FF FF")
send("00 D6 00 20 05" + b"Hello".hex())
print(send("00 B0 00 20 05").decode())
card.disconnect()  # powers the card down, so it is not left open
