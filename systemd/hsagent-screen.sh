#!/bin/sh
# Installed as /usr/local/bin/hsagent-screen: shows the exam page full screen once it is served.
url=${1:-http://127.0.0.1:8470/}
browser=$(command -v chromium || command -v chromium-browser) || {
    echo "hsagent-screen: install Chromium" >&2
    exit 1
}
until curl --silent --output /dev/null "$url"; do sleep 2; done
# Incognito keeps patients' pages off the card, and never offers to restore them after a power cut.
exec "$browser" --kiosk --incognito --noerrdialogs --no-first-run --password-store=basic "$url"
