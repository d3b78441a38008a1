#!/bin/sh
# Installed as /usr/local/bin/hsagent-screen: keeps the exam page on the screen.
# Usage: hsagent-screen [URL] | --stop | --check

# The screen belongs to the process named in this file, which goes when the user logs out.
claim=${XDG_RUNTIME_DIR:-$HOME}/.hsagent-screen
url=${1:-http://127.0.0.1:8470/}
tick_s=2
patience_ticks=60 # A Pi Zero 2 W may need a minute to open the page.

find_browser() {
    for browser in chromium chromium-browser firefox-esr firefox; do
        # Each is run, since Ubuntu's stubs exist without their snaps. Under 1 GB, Raspberry Pi
        # OS's Chromium waits on a dialog unless it is given --no-memcheck.
        case $browser in chromium*) set -- --no-memcheck ;; *) set -- ;; esac
        if version=$("$browser" "$@" --version 2>/dev/null); then return; fi
    done
    echo "hsagent-screen: no browser starts: install Chromium" >&2
    exit 1
}

# A new profile has no lock left by a power cut or a cloned card. Private browsing keeps
# patients' pages off the card.
start_browser() {
    profile=$(mktemp -d "${TMPDIR:-/tmp}/hsagent-screen.XXXXXX")
    case $browser in
    firefox*) set -- --kiosk --no-remote --profile "$profile" --private-window ;;
    *)
        set -- --no-memcheck --kiosk --incognito --user-data-dir="$profile" --no-first-run \
            --noerrdialogs --password-store=basic --autoplay-policy=no-user-gesture-required \
            --disable-background-networking --disable-component-update --disable-features=Translate
        if awk '$1 == "MemTotal:" { exit $2 >= 1024 * 1024 }' /proc/meminfo; then
            set -- "$@" --enable-low-end-device-mode --renderer-process-limit=1
        fi
        ;;
    esac
    setsid "$browser" "$@" "$url" &
    started=$!
}

stop_browser() {
    [ -n "$started" ] || return 0
    kill -KILL "-$started" 2>/dev/null # Its whole group: a hung browser heeds nothing less.
    wait "$started" 2>/dev/null
    rm -rf "$profile"
    started=''
}

has_screen() { [ "$(cat "$claim" 2>/dev/null)" = $$ ]; }
is_served() { curl --silent --noproxy '*' --max-time 5 --output /dev/null "$url"; }

# When memory runs out, the tab dies and the browser lives on. A live tab holds a connection.
page_is_open() {
    port=$(echo "$url" | sed -nE 's#^[a-z]+://[^/]*:([0-9]+)(/.*)?$#\1#p')
    cat /proc/net/tcp /proc/net/tcp6 2>/dev/null |
        grep -Eq ":$(printf %04X "${port:-80}") 01 " # The far end's port, then ESTABLISHED.
}

watch_browser() {
    missed=0
    while has_screen && [ "$missed" -lt "$patience_ticks" ]; do
        sleep "$tick_s"
        kill -0 "$started" 2>/dev/null || return 0
        if page_is_open || ! is_served; then missed=0; else missed=$((missed + 1)); fi
    done
}

case $url in
--stop) exec rm -f "$claim" ;;
--check) find_browser && echo "The browser is $version." && exit ;;
-*) echo "Usage: hsagent-screen [URL] | --stop | --check" >&2 && exit 2 ;;
esac

find_browser
echo $$ >"$claim"
started=''
trap 'stop_browser; exit' HUP INT TERM
while has_screen; do
    if is_served; then
        start_browser
        watch_browser
        stop_browser
    else
        sleep "$tick_s"
    fi
done
