# shellcheck shell=bash
# Part of fleet.sh: the full-screen browser, on a virtual display.

systemd-run --quiet --unit desktop --uid pi --setenv HOME=/home/pi \
    xvfb-run --server-args '-screen 0 800x480x24' /usr/local/bin/hsagent-screen
browser() { pgrep --oldest --uid pi --exact chromium; }
is_connected() { grep -q ':2116 01 ' /proc/net/tcp; } # Port 8470.
shows_page() { [ "$(browser)" != "$gone" ] && is_connected && sleep 5 && is_connected; }

gone=''
eventually shows_page
gone=$(browser)
kill -KILL "$gone"
eventually shows_page
ok "the browser opens the page, and again after it is killed"

gone=$(browser)
for process in $(pgrep --uid pi --exact chromium); do
    if grep -qa -- --type=renderer "/proc/$process/cmdline"; then kill -KILL "$process"; fi
done
eventually shows_page
ok "the browser is restarted after its tab is killed"

as_pi 'hsagent-screen --stop'
eventually refused systemctl --quiet is-active desktop
