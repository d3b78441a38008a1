# shellcheck shell=bash
# Writes the card's three partitions into one file.

# The layout's version is the disk's ID. image/update-card keeps a card's data only under the same
# one, so raise it when the sizes, the kept folders or Python's minor version change.
layout=0x68730001
boot_mib=255 system_mib=2560 data_mib=1024

# write_image BOOT SYSTEM DATA FILE, from three folders.
write_image() {
    local file=$4 system_at=$((1 + boot_mib))
    local data_at=$((system_at + system_mib))
    rm -f "$file"
    truncate --size "$((data_at + data_mib))M" "$file"
    # The Pi 3 boots only from an MBR.
    sfdisk --quiet "$file" <<END
label: dos
label-id: $layout
1MiB, ${boot_mib}MiB, c, *
${system_at}MiB, ${system_mib}MiB, L
${data_at}MiB, ${data_mib}MiB, L
END
    mformat -i "$file@@1M" -F -v HSAGENT -T $((boot_mib * 2048)) -H 2048 -h 64 -s 32 -c 1
    mcopy -i "$file@@1M" -s "$1"/* ::
    mkfs.ext4 -q -F -b 4096 -L hsagent-system -O ^has_journal -m 0 -d "$2" \
        -E "offset=$((system_at << 20)),nodiscard" "$file" "${system_mib}M"
    # The journal does not grow with the partition, so it is sized for a whole card.
    mkfs.ext4 -q -F -b 4096 -L hsagent-data -J size=64 -m 1 -d "$3" \
        -E "offset=$((data_at << 20)),nodiscard" "$file" "${data_mib}M"
}
