# shellcheck shell=bash
# What the checks share. They run as root inside the container that scripts/check-systemd boots.
set -Eeuo pipefail
if ! systemd-detect-virt --quiet --container || [ ! -d /source/released ]; then
    echo "run scripts/check-systemd instead" && exit 2
fi
trap 'echo "FAILED at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND"' ERR

export DEBIAN_FRONTEND=noninteractive
tls=/etc/hsdashboard/tls
site=https://fleet.example.org
cp -r /source/new /home/pi/hsagent
chown -R pi: /home/pi/hsagent
cd /home/pi/hsagent

ok() { echo "ok: $*"; }
as_pi() { runuser -u pi -- bash -ec "$1"; }
refused() { ! "$@" 2>/dev/null; }

# Runs a line of the manual, as its reader would.
documented() {
    grep -Fqx -e "$1" -e "   $1" docs/administrator/*.md ||
        { echo "the manual has no such line: $1" >&2 && return 1; }
    as_pi "$1"
}

eventually() {
    for _ in {1..240}; do
        if "$@"; then return; fi
        sleep 1
    done
    return 1
}

web() { CURL_CA_BUNDLE=$tls/web-ca.crt curl --silent --show-error --fail "$@"; }
page_is_served() { curl --silent --fail --output /dev/null http://127.0.0.1:8470/; }
has_model() { [ -n "$(find /var/lib/hsagent/models -name '*.tflite' 2>/dev/null)" ]; }
main_pid() { systemctl show --value --property MainPID "$1"; }
password_in() { sed -n 's/^Sign in as .*only once: //p' "$1"; }

# post PAGE ACTION [CURL ARGUMENT]... Sends a form that is on PAGE.
post() {
    local csrf jar=(-b /tmp/cookies -c /tmp/cookies)
    csrf=$(web "${jar[@]}" "$site$1" | sed -n 's/.*name="csrf" value="\([^"]*\)".*/\1/p' | sed -n 1p)
    web "${jar[@]}" -d "csrf=$csrf" "${@:3}" "$site$2" >/dev/null
}

sign_in() {
    rm -f /tmp/cookies
    post /sign-in /sign-in -d "name=$1" --data-urlencode "password=$2" &&
        grep -q hsdashboard_session /tmp/cookies
}

# Adds one simulated result to the kiosk's own records.
record() {
    systemctl stop hsagent
    # Like the service, it gets its own /proc. The container's shows another boot ID, and two
    # boot IDs in turn are how the dashboard knows a cloned card.
    systemd-run --quiet --wait --pipe --property ProtectKernelTunables=yes \
        hsagent run --device simulator --murmur 0.8 --fast --no-ui
    systemctl start hsagent
}

api() { web -H "Authorization: Bearer $token" "$site$1"; }

dashboard_has() {
    api '/api/results?limit=1000' |
        python3 -c "import json, sys; sys.exit(len(json.load(sys.stdin)['results']) != $1)"
}

token=''
