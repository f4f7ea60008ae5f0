#!/bin/sh
# Shows the driver at work with ordinary PC/SC tools, on virtual readers.
set -eu
mct=${1:-build/mct}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# With a fresh list in its cache, pcsc_scan does not try to download one.
cp /usr/share/pcsc/smartcard_list.txt "$work" 2>/dev/null || :
export XDG_CACHE_HOME="$work"

heading() { printf '\n== %s\n' "$1"; }

# Runs the APDUs on standard input, and fails unless the answers contain $3.
exchange() {
	cat >"$work/script"
	"$mct" virtual --reader "$1" --card "$2" -- scriptor "$work/script" >"$work/answers"
	cat "$work/answers"
	grep -q "^< $3" "$work/answers"
}

heading 'pcsc_scan finds an SLE4442 in an OMNIKEY 3121'
"$mct" virtual --reader omnikey3121 --card sle4442 -- pcsc_scan -t 1 </dev/null

heading 'Read it, verify its code, write to it, and read that back'
exchange omnikey3121 sle4442 'CA FE 13 37 90 00' <<'EOF'
FF B0 00 00 10
FF 20 00 00 03 FF FF FF
FF D6 00 30 04 CA FE 13 37
FF B0 00 30 04
EOF

heading 'A T=1 card in a Gemalto PC Twin echoes an APDU'
exchange gempc-twin t1 '48 65 6C 6C 6F 90 00' <<'EOF'
80 EE 00 00 05 48 65 6C 6C 6F 00
EOF
