#!/bin/sh
# Installed as /usr/local/bin/hsagent. Commands about this kiosk get its configuration and user.
set -eu
program=/opt/hsagent/current/bin/hsagent

case "${1:-}" in
run | doctor | devices | export | reset-pin) ;;
*) exec "$program" "$@" ;;
esac
[ "$(id -u)" = 0 ] || exec sudo "$0" "$@"

export HSAGENT_CONFIG=/etc/hsagent/hsagent.toml
if [ -f /etc/hsagent/environment ]; then
    # Read as data, never run: a password may hold any character.
    while IFS='=' read -r name value || [ -n "$name" ]; do
        # systemd drops a Windows line ending and enclosing quotes, so doctor must too.
        value=${value%"$(printf '\r')"}
        case "$value" in \"*\" | \'*\') value=${value#?} && value=${value%?} ;; esac
        case "$name" in HSAGENT_*) export "$name=$value" ;; esac
    done </etc/hsagent/environment
fi
# Export only reads the state folder, and must be able to write to a USB stick.
[ "$1" != export ] || exec "$program" "$@"
exec runuser -u hsagent -- "$program" "$@"
