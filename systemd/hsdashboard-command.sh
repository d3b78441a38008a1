#!/bin/bash
# Installed as /usr/local/bin/hsdashboard. Commands about this server get its settings and user.
set -euo pipefail
program=/opt/hsdashboard/bin/hsdashboard
settings=/etc/hsdashboard/hsdashboard.env
tls=/etc/hsdashboard/tls

case " $* " in "  " | " demo "* | " serve "* | " ingest "* | *" --help "*) exec "$program" "$@" ;; esac
case $(id -un) in root | hsdashboard) ;; *) exec sudo "$0" "$@" ;; esac

# Read as systemd reads it: as data, less a Windows line ending and enclosing quotes.
while IFS= read -r setting; do
    export "${setting?}"
done < <(sed -nE "s/\r$//; s/^\s*(\w+)\s*=\s*([\"']?)(.*)\2$/\1=\3/p" "$settings")
export HOME=/var/lib/hsdashboard SUDO_UID=${SUDO_UID:-0} SUDO_GID=${SUDO_GID:-0}
unset XDG_STATE_HOME
[ "$(id -un)" = root ] || exec "$program" "$@"

# PostgreSQL knows the service's user, and the service must own what is written in its folder.
# Root's way with files is kept, for the keys and for the paths that the administrator names.
as_service() {
    setpriv --reuid hsdashboard --regid hsdashboard --init-groups --securebits +no_setuid_fixup \
        --inh-caps +dac_override,+chown --ambient-caps +dac_override,+chown "$program" "$@"
}

# A restore writes the keys as the service's user, who must never read the authority's.
restart_broker() {
    chown -hR root:root "$tls"
    chmod -R u=rwX,go=rX "$tls"/*.cr[tl]
    chmod 755 "$tls"
    chown mosquitto "$tls/broker.key"
    systemctl restart mosquitto
    echo "Mosquitto has been restarted." >&2
}

case $1 in
enrol)
    as_service "$@"
    chown -hR root:root "$tls/kiosks"
    ;;
authority)
    "$program" "$@"
    restart_broker
    systemctl try-restart hsdashboard
    ;;
revoke)
    trap restart_broker EXIT # Even if only the database failed, the kiosk must be shut out.
    as_service "$@"
    ;;
restore)
    mapfile -t workers < <(systemctl list-units --plain --no-legend --state active \
        'hsdashboard-ingest@*' | cut -d ' ' -f 1)
    systemctl stop hsdashboard "${workers[@]}"
    trap 'restart_broker; systemctl start hsdashboard "${workers[@]}"' EXIT
    as_service "$@"
    ;;
backup | dataset)
    # What these write belongs to whoever asked for it: a backup holds the authority's key.
    new=()
    for path in "${@:2}"; do [ -e "${path#--*=}" ] || new+=("${path#--*=}"); done
    as_service "$@"
    for path in "${new[@]}"; do
        [ ! -e "$path" ] || chown -hR -- "$SUDO_UID:$SUDO_GID" "$path"
    done
    ;;
*) as_service "$@" ;;
esac
