# shellcheck shell=bash
# Makes the card's Debian system, from the mirrors that the building machine uses.

suite=bookworm # Its kernel boots the Pi 3 and 4, and its Python is the one that releases are for.

# mirror LABEL. Prints the address that this machine's apt has for an archive of Debian's.
mirror() {
    # shellcheck disable=SC2016 # apt expands it.
    apt-get indextargets --format '$(REPO_URI)' "Label: $1" | sed -n 1p | grep . ||
        fail "apt knows no $1 archive: build on Debian, after apt-get update"
}

# bootstrap TARGET [OPTION]...
bootstrap() {
    local main security packages parts='main non-free-firmware'
    main=$(mirror Debian) && security=$(mirror Debian-Security) || exit
    packages=$(sed 's/#.*//' "$image/packages.txt" && "$project/systemd/install.sh" --packages)
    # The initramfs is made later, with the card's own list of drivers.
    INITRD=No mmdebstrap --mode=root --architectures=arm64 --variant=apt \
        --include="$(echo "$packages" | xargs)" \
        --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*/*' \
        --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-include=/usr/share/doc/*/copyright' \
        "${@:2}" "$suite" "$1" "deb $main $suite $parts" "deb $main $suite-updates $parts" \
        "deb $security $suite-security $parts"
}

# Fills $work/debian. The last one serves again only while no package has a newer version.
make_debian() {
    local versions
    versions=$(bootstrap /dev/null --simulate --verbose 2>&1) || fail "apt failed: $versions"
    versions=$(echo "$versions" | awk '$1 == "Inst" { print $2, $3 }' | sort -u)
    [ "$versions" != "$(cat "$work/debian.versions" 2>/dev/null)" ] || return 0
    rm -rf --one-file-system "$work/debian" "$work/debian.versions"
    bootstrap "$work/debian"
    echo "$versions" >"$work/debian.versions"
}
