#!/bin/bash
# Installs or upgrades a kiosk on 64-bit Raspberry Pi OS or JetPack 5 and later.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo systemd/install.sh [--enrolment FOLDER] [--screen] [--root DIR]

  --enrolment FOLDER  Take the kiosk's ID, broker and keys from `hsdashboard enrol`.
  --screen            Open the exam page full screen when the desktop starts.
  --root DIR          A trial: put the files under DIR, and only print the steps
                      that would change packages, users and services.

Running it again is safe: the configuration and the stored results are kept.
END
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

system() {
    if [ -n "$root" ]; then echo "would run: $*"; else "$@"; fi
}

# A power cut leaves the old file or the new one.
place() {
    install -D -m "$1" "$here/$2" "$root$3.new"
    sync "$root$3.new"
    mv -f "$root$3.new" "$root$3"
}

install_packages() {
    local package missing=()
    for package in bluez build-essential ca-certificates curl portaudio19-dev python3-dev \
        python3-venv; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    if [ ${#missing[@]} -gt 0 ]; then
        system apt-get update
        system env DEBIAN_FRONTEND=noninteractive apt-get install -y "${missing[@]}"
    fi
}

add_user() {
    id hsagent >/dev/null 2>&1 || system useradd --system --user-group --no-create-home \
        --home-dir /var/lib/hsagent --shell /usr/sbin/nologin hsagent
    for group in bluetooth audio; do
        if getent group "$group" >/dev/null; then system usermod -a -G "$group" hsagent; fi
    done
}

# JetPack's Python is too old, and the rest of JetPack depends on it, so ours is kept apart.
find_python() {
    python=$(command -v python3) || fail "python3 is missing"
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then return; fi
    if ! compgen -G "$prefix/python/cpython-3.11*/bin/python3.11" >/dev/null; then
        echo "Fetching Python 3.11, as this system's is older."
        "$python" -m venv --clear "$scratch/uv"
        "$scratch/uv/bin/python" -m pip install --quiet uv ||
            fail "can't install uv, which fetches Python: it needs a network and JetPack 5 or later"
        UV_PYTHON_INSTALL_DIR="$prefix/python" "$scratch/uv/bin/uv" python install --no-bin 3.11 ||
            fail "can't fetch Python 3.11: check the network and the date, then run this again"
    fi
    python=$(compgen -G "$prefix/python/cpython-3.11*/bin/python3.11" | sort -V | tail -n 1)
}

# Each release goes into the slot that is not in use, so a failure leaves the kiosk working.
build_release() {
    slot=a
    [ "$(readlink "$prefix/current" || true)" != a ] || slot=b
    release=$prefix/$slot
    mkdir "$scratch/source" # Building in the checkout would leave files there that root owns.
    tar -C "$here/.." --exclude __pycache__ --exclude '*.so' --exclude '*.egg-info' -cf - \
        pyproject.toml setup.py README.md LICENSE NOTICE agent firmware_bridge trainer dashboard |
        tar -C "$scratch/source" -xf -
    echo "Installing hsagent and its libraries."
    "$python" -m venv --clear "$release"
    # A fetched Python remembers the compiler that built it, which is not on this board.
    CC=gcc TMPDIR=$scratch "$release/bin/python" -m pip install --quiet \
        --disable-pip-version-check "$scratch/source[audio]" tomlkit ||
        fail "pip failed, and the kiosk is unchanged: check the network and the date"
}

configure() {
    install -d -m 750 "$config"
    [ -e "$config/hsagent.toml" ] || place 640 hsagent.toml /etc/hsagent/hsagent.toml
    "$release/bin/python" - "$config/hsagent.toml" <<'END' || fail "the kiosk is unchanged"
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
        "$release/bin/python" "$here/enrol_kiosk.py" "$enrolment" "$config/hsagent.toml"
    fi
    chmod -R u=rwX,g=rX,o= "$config"
    system chown -R root:hsagent /etc/hsagent
}

activate() {
    sync -f "$release"
    ln -sfn "$slot" "$prefix/current.new"
    mv -fT "$prefix/current.new" "$prefix/current"
    place 644 hsagent.service /etc/systemd/system/hsagent.service
    place 755 hsagent-command.sh /usr/local/bin/hsagent
    if [ -n "$screen" ]; then
        place 755 hsagent-screen.sh /usr/local/bin/hsagent-screen
        place 644 hsagent-screen.desktop /etc/xdg/autostart/hsagent-screen.desktop
    fi
    system rfkill unblock bluetooth || true # A new Raspberry Pi OS may start with it blocked.
    system systemctl daemon-reload
    system systemctl enable hsagent.service
    system systemctl restart hsagent.service ||
        fail "the service did not start: see journalctl -u hsagent"
}

root='' enrolment='' screen=''
while [ $# -gt 0 ]; do
    case $1 in
    --enrolment | --root)
        [ -n "${2:-}" ] || fail "$1 needs a folder"
        if [ "$1" = --root ]; then root=$(realpath -m -- "$2"); else enrolment=$2; fi
        shift
        ;;
    --screen) screen=yes ;;
    -h | --help) usage && exit ;;
    *) fail "unknown option $1: see --help" ;;
    esac
    shift
done

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this with sudo"
[ "$(getconf LONG_BIT)" = 64 ] || fail "this system is 32-bit: write the 64-bit image to the card"
[ -z "$enrolment" ] || [ -f "$enrolment/enrolment.toml" ] ||
    fail "$enrolment holds no enrolment.toml: give the folder that \`hsdashboard enrol\` wrote"

here=$(dirname "$(realpath "$0")")
prefix=$root/opt/hsagent
config=$root/etc/hsagent
mkdir -p "$prefix"
exec 9<"$prefix"
flock -n 9 || fail "another installation is running"
scratch=$prefix/scratch # Not /tmp, which is a few hundred MB of memory on a small Pi.
rm -rf "$scratch"
mkdir "$scratch"
trap 'rm -rf "$scratch"' EXIT

install_packages
add_user
find_python
build_release
configure
activate
echo "Installed. The exam page is at http://127.0.0.1:8470/. Check the kiosk with: sudo hsagent doctor"
