"""Swaps the card that many times, and checks that a client which waits without a timeout sees each step."""
import queue
import subprocess
import sys
import threading

from smartcard import scard

_, context = scard.SCardEstablishContext(scard.SCARD_SCOPE_SYSTEM)
reader = scard.SCardListReaders(context, [])[1][0]
seen = queue.Queue()


def watch():
    known = scard.SCARD_STATE_UNAWARE
    while True:
        result, [(_, state, atr)] = scard.SCardGetStatusChange(context, scard.INFINITE, [(reader, known)])
        assert result == scard.SCARD_S_SUCCESS, result
        known = state & ~scard.SCARD_STATE_CHANGED
        seen.put(bytes(atr).hex() if state & scard.SCARD_STATE_PRESENT else "empty")


def expect(want, step):
    got = seen.get(timeout=60)
    assert got == want, f"step {step}: saw {got}, want {want}"


threading.Thread(target=watch, daemon=True).start()
cards = [("sle4442", "3b04a2131091"), ("sle4428", "3b0492231091")]
expect(cards[0][1], 0)
for swap in range(1, int(sys.argv[1]) + 1):
    subprocess.check_call(["mct", "slot", "remove"])
    expect("empty", swap)
    name, atr = cards[swap % 2]
    subprocess.check_call(["mct", "slot", "insert", "--card", name])
    expect(atr, swap)
print(swap, "swaps seen")
