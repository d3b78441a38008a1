#!/bin/sh
# Installed as /usr/local/lib/hsagent/switch-release. hsagent.service runs it as root around every
# start, to try a staged release and to go back from one that fails.
#
#   switch-release starting|started|stopped /opt/hsagent /var/lib/hsagent
#
# No upgrade replaces it, and it runs nothing from either slot. Each decision is one rename or one
# removal of a link, so a power cut leaves it made or not made.
# agent/hsagent/software/installation.py describes the links.
set -eu
umask 022
cd "$2"

# record_failure REASON. The first reason stands, if going back is itself cut short.
record_failure() {
    order=$(cat staged/order 2>/dev/null || cat current/order)
    [ "$(head -n 1 failure 2>/dev/null)" != "$order" ] || return 0
    printf '%s\nwent back: %s\n' "$order" "$1" >failure.new && sync failure.new &&
        mv -f failure.new failure
}

go_back() {
    record_failure "$1" || true # A full card must not bar the way.
    rm -f staged
    mv -fT previous current
    sync .
}

why_it_stopped() {
    case ${SERVICE_RESULT:-} in
    success) echo "it was stopped before it had passed its trial" ;;
    timeout | watchdog) echo "it hung" ;;
    signal | core-dump | oom-kill) echo "it was killed by the signal ${EXIT_STATUS:-}" ;;
    *)
        journalctl --sync 2>/dev/null || true
        last=$(journalctl --quiet --lines 1 --output cat \
            "_SYSTEMD_INVOCATION_ID=${INVOCATION_ID:-}" 2>/dev/null | tail -n 1 | cut -c -300)
        echo "it ended with status ${EXIT_STATUS:-unknown}${last:+: $last}"
        ;;
    esac
}

case $1 in
starting)
    if [ -L previous ]; then
        go_back "the power failed before it had passed its trial"
    elif [ -L staged ] && [ -d "$3/before-upgrade" ]; then
        # The snapshot is the old release's word that nobody is at the kiosk.
        exec 9<.
        flock -n 9 || exit 0
        ln -s "$(readlink current)" previous
        sync .
        mv -fT staged current
        sync .
    fi
    ;;
started) if [ -L previous ]; then rm previous && sync .; fi ;;
stopped) if [ -L previous ]; then go_back "$(why_it_stopped)"; fi ;;
esac
