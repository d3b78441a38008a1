# shellcheck shell=sh
# Readies the card's data partition. The power may fail at any line: the next boot carries on.

# grow_partition DISK. It writes one sector, and only while the card has room left.
grow_partition() {
    [ -n "$(sfdisk --quiet --list-free "$1")" ] || return 0
    echo "Growing the data partition."
    echo ', +' | sfdisk --quiet --no-reread --no-tell-kernel --wipe-partitions never -N 3 "$1"
}

# repair PARTITION LOG. A power cut needs only the journal replayed. LOG is written if it took more.
repair() {
    findings=$(e2fsck -p "$1" 2>&1)
    [ $? -ge 4 ] || return 0
    echo "Repairing the data partition. Leave the power on."
    echo "$findings" >"$2"
    e2fsck -f -y "$1" >>"$2" 2>&1
    [ $? -lt 4 ]
}

# is_whole DATA LIST. An empty folder in place of a lost one would hide that results are missing.
is_whole() {
    while read -r folder; do [ -d "$1$folder" ] || return 1; done <"$2"
}

# make_identity FILE. /dev/random waits until the kernel has enough entropy.
make_identity() {
    ! grep -Eqsx '[0-9a-f]{32}' "$1" || return 0
    od -An -v -N16 -tx1 /dev/random | tr -d ' ' >"$1.new" &&
        sync "$1.new" && mv "$1.new" "$1" && sync "${1%/*}"
}
