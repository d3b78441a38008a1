#!/bin/bash
# Installs or upgrades a kiosk on 64-bit Raspberry Pi OS or JetPack 5 and later.
set -euo pipefail
umask 022
# shellcheck source=systemd/install-steps.sh
. "$(dirname "$(realpath "$0")")/install-steps.sh"
# shellcheck source=systemd/install-updater.sh
. "$here/install-updater.sh"

usage() {
    cat <<'END'
Usage: sudo systemd/install.sh [--enrolment FOLDER] [--screen] [--wheels FOLDER]
                               [--software-key FILE] [--root DIR]

  --enrolment FOLDER  Take the kiosk's ID, broker and keys from `hsdashboard enrol`.
  --screen            Open the exam page full screen when the desktop starts, and
                      install a browser if there is none.
  --wheels FOLDER     Take hsagent and its libraries from these wheels, with no
                      compiler and no package index.
  --software-key FILE Take upgrades that are signed with this key: the .pub
                      from `hsagent release --new-key`.
  --packages          Only print the Debian packages that a kiosk needs to run.
  --root DIR          A trial: put the files under DIR, and only print the steps
                      that would change packages, users and services.

Running it again is safe: the configuration and the stored results are kept.
END
}

packages=(bluez ca-certificates cups-client curl libfribidi0 libportaudio2 python3-venv rfkill udisks2)

install_system_packages() {
    local wanted=("${packages[@]}")
    command -v pkaction >/dev/null || wanted+=(polkitd) # Older systems have it by another name.
    [ -n "$wheels" ] || wanted+=(build-essential portaudio19-dev python3-dev)
    install_packages "${wanted[@]}" ||
        fail "apt failed, and the kiosk is unchanged: check the network and the date"
}

install_browser() {
    local package
    # On Ubuntu the first does not exist, and the others may be stubs for a snap that won't start.
    for package in chromium chromium-browser firefox-esr firefox ''; do
        if sh "$here/hsagent-screen.sh" --check 2>/dev/null; then return; fi
        [ -z "$package" ] || install_packages "$package" || true
    done
    [ -n "$root" ] || fail "--screen needs a browser, and none that starts could be installed:" \
        "install Chromium (on JetPack, \`sudo snap install chromium\`), then run this again"
}

join_groups() {
    local group
    for group in bluetooth audio lp; do
        if getent group "$group" >/dev/null; then system usermod -a -G "$group" hsagent; fi
    done
}

configure() {
    local file=$config/hsagent.toml
    install -d -m 750 "$config"
    [ -e "$file" ] || place 640 hsagent.toml /etc/hsagent/hsagent.toml
    "$release/bin/python" - "$file" <<'END' || fail "the kiosk is unchanged"
import sys
from pathlib import Path

from hsagent.errors import UserError
from hsagent.models.catalogue import load_models
from hsagent.settings import load_settings

try:
    for model in load_models(load_settings(Path(sys.argv[1])).models):
        print("Self-test passed:", model.check())
except UserError as error:
    sys.exit(f"install.sh: {error}")
END
    if [ -n "$enrolment" ]; then
        "$release/bin/python" "$here/enrol_kiosk.py" "$enrolment" "$file"
    fi
    # Version 0.1.0 spelt out the default device, which would lock the page's choice of stethoscope.
    if [ ! -e "$root$polkit_rules" ] && ! grep -Eq '^\s*(source\.)?pin\s*=' "$file"; then
        sed 's/^device = "littmann"$/#&/' "$file" | place 640 /dev/stdin /etc/hsagent/hsagent.toml
    fi
    chmod -R u=rwX,g=rX,o= "$config"
    system chown -R root:hsagent /etc/hsagent
}

# Each polkit reads only one of the two, so the rights outlast an upgrade of the system.
grant_rights() {
    place 644 polkit/hsagent.rules "$polkit_rules"
    place 644 polkit/hsagent.pkla /etc/polkit-1/localauthority/50-local.d/hsagent.pkla
    place 644 timesyncd/hsagent.conf /etc/systemd/system/systemd-timesyncd.service.d/hsagent.conf
}

activate() {
    switch_release
    place 644 hsagent.service /etc/systemd/system/hsagent.service
    place 644 cups/hsagent.conf /etc/systemd/system/cups.service.d/hsagent.conf
    place 755 hsagent-command.sh /usr/local/bin/hsagent
    if [ -n "$screen" ] || [ -e "$root/usr/local/bin/hsagent-screen" ]; then
        place 755 hsagent-screen.sh /usr/local/bin/hsagent-screen
    fi
    # It is kept once there, since its Exec line may name another port.
    if [ -n "$screen" ] && [ ! -e "$root$autostart" ]; then
        place 644 hsagent-screen.desktop "$autostart"
    fi
    system rfkill unblock bluetooth 2>/dev/null || true # A new Raspberry Pi OS may block it.
    system systemctl daemon-reload
    system systemctl try-restart cups.service 2>/dev/null || true # Many kiosks have none.
    system systemctl enable hsagent.service
    system systemctl restart hsagent.service ||
        fail "the service did not start: see journalctl -u hsagent"
}

# Last, where they are not lost among apt's lines.
name_shortfalls() {
    python3 -I -B "$versions" | while read -r shortfall; do
        case $shortfall in
        *"pip install $litert") note "${shortfall%: *}, so $litert was installed in its place" ;;
        *) note "$shortfall" ;;
        esac
    done
    # Installing it could take the network away from whatever manages it now.
    is_installed network-manager ||
        note "NetworkManager is not installed, so the settings page can't join Wi-Fi"
    [ -z "$screen" ] || [ -e /etc/systemd/system/display-manager.service ] ||
        note "no desktop starts at boot, so the page won't open by itself: use an image with one"
}

enrolment='' screen='' software_key=''
while [ $# -gt 0 ]; do
    case $1 in
    --enrolment | --root | --wheels)
        [ -n "${2:-}" ] || fail "$1 needs a folder"
        printf -v "${1#--}" %s "$(realpath -m -- "$2")"
        shift
        ;;
    --software-key)
        [ -f "${2:-}" ] || fail "$1 needs the .pub file from \`hsagent release --new-key\`"
        software_key=$2 && shift
        ;;
    --screen) screen=yes ;;
    --packages) echo "${packages[@]}" polkitd && exit ;;
    -h | --help) usage && exit ;;
    *) fail "unknown option $1: see --help" ;;
    esac
    shift
done

[ "$(getconf LONG_BIT)" = 64 ] || fail "this system is 32-bit: write the 64-bit image to the card"
[ -z "$enrolment" ] || [ -f "$enrolment/enrolment.toml" ] ||
    fail "$enrolment holds no enrolment.toml: give the folder that \`hsdashboard enrol\` wrote"
[ -z "$wheels" ] || compgen -G "$wheels/hsagent-*.whl" >/dev/null ||
    fail "$wheels holds no wheel of hsagent"
command -v python3 >/dev/null || fail "python3 is missing: sudo apt-get install python3"
versions=$here/../firmware_bridge/hsbridge/versions.py
litert=$(python3 -I -B "$versions" --litert) ||
    fail "this system can't run the models, and nothing was changed"

config=$root/etc/hsagent
autostart=/etc/xdg/autostart/hsagent-screen.desktop
polkit_rules=/etc/polkit-1/rules.d/40-hsagent.rules

begin /opt/hsagent
drop_staged_release
install_system_packages
[ -z "$screen" ] || install_browser
add_user hsagent
join_groups
find_python
build_release audio tomlkit "$litert"
configure
install_updater "$software_key"
grant_rights
activate
name_shortfalls
echo "Installed. The exam page is at http://127.0.0.1:8470/. Check the kiosk with: sudo hsagent doctor"
