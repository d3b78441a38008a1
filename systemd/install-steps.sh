# shellcheck shell=bash
# The steps that the kiosk's and the server's installers share. With $root set, they are a trial.

here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
root='' wheels=''

note() { echo "${0##*/}: $*" >&2; }

fail() {
    note "$@"
    exit 1
}

# Runs a command that changes packages, users or services. A trial only prints it.
system() {
    if [ -n "$root" ]; then echo "would run: $*"; else "$@"; fi
}

# place MODE SOURCE TARGET. A power cut leaves the old file or the new one.
place() {
    (cd "$here" && install -D -m "$1" "$2" "$root$3.new")
    sync "$root$3.new"
    mv -f "$root$3.new" "$root$3"
}

# Takes the lock on the given folder, and sets $prefix and $scratch.
begin() {
    [ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this with sudo"
    # In the chroot of an image, systemctl enables units and passes over the rest.
    [ -n "$root" ] || [ -d /run/systemd/system ] || systemd-detect-virt --quiet --chroot ||
        fail "this system is not running systemd"
    prefix=$root$1
    mkdir -p "$prefix"
    exec 9<"$prefix"
    flock -n 9 || fail "another installation is running"
    scratch=$prefix/scratch # Not /tmp, which is a few hundred MB of memory on a small Pi.
    rm -rf "$scratch"
    mkdir "$scratch"
    trap 'rm -rf "$scratch"' EXIT
}

is_installed() {
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

install_packages() {
    local package missing=()
    for package in "$@"; do is_installed "$package" || missing+=("$package"); done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]}."
    # One broken source, of something else, must not stop us: the next step decides.
    system apt-get -qq update || true
    system env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 \
        install --no-install-recommends "${missing[@]}"
}

add_user() {
    id "$1" >/dev/null 2>&1 || system useradd --system --user-group --no-create-home \
        --home-dir "/var/lib/$1" --shell /usr/sbin/nologin "$1"
}

# Sets $python. Ubuntu 22.04's is too old, and the system depends on it, so ours is kept apart.
find_python() {
    python=$(command -v python3) || fail "python3 is missing"
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then return; fi
    if ! compgen -G "$prefix/python/cpython-3.11*/bin/python3.11" >/dev/null; then
        echo "Fetching Python 3.11, as this system's is older."
        "$python" -m venv --clear "$scratch/uv"
        "$scratch/uv/bin/python" -m pip install --quiet uv ||
            fail "can't install uv, which fetches Python: check the network and the date"
        UV_PYTHON_INSTALL_DIR="$prefix/python" "$scratch/uv/bin/uv" python install --no-bin 3.11 ||
            fail "can't fetch Python 3.11: check the network and the date, then run this again"
    fi
    python=$(compgen -G "$prefix/python/cpython-3.11*/bin/python3.11" | sort -V | tail -n 1)
}

# Building in the checkout would leave files there that root owns.
copy_source() {
    mkdir "$scratch/source"
    tar -C "$here/.." --exclude __pycache__ --exclude '*.so' --exclude '*.egg-info' -cf - \
        pyproject.toml setup.py README.md LICENSE NOTICE agent firmware_bridge trainer dashboard |
        tar -C "$scratch/source" -xf -
}

# build_release EXTRA [REQUIREMENT]... Sets $release to the slot that is not in use, and fills it.
build_release() {
    release=$prefix/a
    [ "$(readlink "$prefix/current" || true)" != a ] || release=$prefix/b
    local source=(--no-index --find-links "$wheels" "hsagent[$1]")
    if [ -z "$wheels" ]; then
        copy_source
        source=("$scratch/source[$1]")
    fi
    echo "Installing hsagent and its libraries."
    "$python" -m venv --clear "$release"
    # A fetched Python remembers the compiler that built it, which is not on this board. And an
    # older system is better served by an older wheel than by hours of compiling the newest.
    CC=gcc TMPDIR=$scratch "$release/bin/python" -m pip install --quiet --prefer-binary \
        --disable-pip-version-check "${source[@]}" "${@:2}" ||
        fail "pip failed, and what was installed before is unchanged: check the network and the date"
}

switch_release() {
    sync -f "$release"
    ln -sfn "${release##*/}" "$prefix/current.new"
    mv -fT "$prefix/current.new" "$prefix/current"
}
