# shellcheck shell=bash
# Turns a copy of the Debian system, in $system, into a kiosk.

# Runs a command on the card's system. It gets no network, and none of this machine's variables.
inside() {
    # systemd knows a chroot by its first process being outside, so `exit` keeps the shell there.
    # shellcheck disable=SC2016 # The inner shell expands them.
    unshare --mount --net --pid --fork sh -ec '
        system=$1 given=$2 && shift 2
        mount -t proc proc "$system/proc"
        mount --rbind /dev "$system/dev"
        mount --bind -o ro "$given" "$system/mnt"
        mount --bind "$given/processor/proc/cpuinfo" "$system/proc/cpuinfo"
        mount --bind "$given/processor/sys" "$system/sys"
        env -i PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 QEMU_CPU=cortex-a53 \
            "$(command -v chroot)" "$system" "$@"
        exit' sh "$system" "$work/given" "$@"
}

add_card_files() {
    tar -C "$image/files" --owner 0 --group 0 --mode u=rwX,go=rX -cf - . |
        tar -C "$system" --no-overwrite-dir -xf -
    sed -i 's/^\( *dns-sd *=\).*/\1 disable/' "$system/etc/ipp-usb/ipp-usb.conf"
    systemctl --quiet --root "$system" enable hsagent-screen.service hsagent-time-zone.path \
        hsagent-office-printer.service seatd.service
    # Avahi would open a port, nobody can log in, and the rest tend a system that can change.
    systemctl --quiet --root "$system" mask avahi-daemon.{service,socket} {,serial-}getty@.service \
        apt-daily{,-upgrade}.timer dpkg-db-backup.timer e2scrub_{all.timer,reap.service} \
        NetworkManager-wait-online.service
}

install_kiosk() {
    # The data partition outlives this system, so its owner's number must be the same in the next.
    inside groupadd --gid 900 hsagent
    inside useradd --system --uid 900 --gid 900 --home-dir /var/lib/hsagent \
        --shell /usr/sbin/nologin hsagent
    inside useradd --system --user-group --home-dir /nonexistent --shell /usr/sbin/nologin screen
    [ -z "$config" ] || install -D -m 640 "$config" "$system/etc/hsagent/hsagent.toml"
    inside env PIP_COMPILE=no PIP_NO_CACHE_DIR=yes /mnt/systemd/install.sh --screen \
        --wheels /mnt/wheels "$@"
    # Bytecode is the same on any processor, and far quicker to make without emulation.
    /usr/bin/python3.11 -m compileall -qq -s "$system" -p / -x '/tests/' "$system/opt/hsagent/a"
}

fill_boot_folder() {
    inside update-initramfs -c -k "$(ls "$system/lib/modules")"
    inside env DEB_MAINT_PARAMS=configure /etc/kernel/postinst.d/z50-raspi-firmware
    # panic= restarts a board whose kernel stops, and denies a shell to a boot that fails.
    echo "console=tty1 root=PARTUUID=${layout#0x}-02 ro rootwait fsck.mode=skip net.ifnames=0" \
        "init=/usr/lib/hsagent-card/init panic=10 quiet" >"$system/boot/firmware/cmdline.txt"
    mv "$system/boot/firmware" "$work/boot"
    rm -f "$system"/boot/{vmlinuz,initrd.img}-* "$system"/{vmlinuz,initrd.img}{,.old}
}

# Removes what came from the building machine, and what no two cards may share.
make_anonymous() {
    rm -rf "$system"/etc/{resolv.conf,apt/sources.list,ssl/*/ssl-cert-snakeoil.*} \
        "$system"/var/lib/{dbus/machine-id,systemd/random-seed} "$system"/{tmp,run}/*
    find "$system/var/log" -type f -delete
    find "$system/etc/ssl/certs" -xtype l -lname ssl-cert-snakeoil.pem -delete
    : >"$system/etc/machine-id"
    echo kiosk >"$system/etc/hostname"
    printf '127.0.0.1 localhost kiosk\n::1 localhost\n' >"$system/etc/hosts"
    touch "$system/usr/lib/clock-epoch" # With no clock battery, the time starts from this file's.
    touch "$system"/{etc,var}/.updated  # Or systemd would rebuild its caches at every boot.
}

# Moves the folders that outlast a boot to $work/data, and leaves their mount points.
split_off_data() {
    local folder
    install -d -m 700 -o 900 -g 900 "$system/var/lib/hsagent"
    install -d -m 700 "$system/var/lib/bluetooth"
    while read -r folder; do
        mkdir -p "$system$folder" "$work/data${folder%/*}"
        mv "$system$folder" "$work/data$folder"
        mkdir "$system$folder"
    done <"$image/files/usr/lib/hsagent-card/kept-folders"
    mkdir "$system/data"
}

list_packages() {
    dpkg-query --admindir "$system/var/lib/dpkg" --show --showformat 'debian ${Package} ${Version}\n'
    find "$work/data/opt/hsagent/a" -maxdepth 4 -name '*.dist-info' -printf 'python %f\n' |
        sed -E 's/-([^-]*)\.dist-info$/ \1/' | sort -f
}
