# shellcheck shell=bash
# shellcheck disable=SC2154 # steps.sh is read first.
# A clinic's daily work, for filling release 0.2.0's machine and for checking it once upgraded.
checks=$(dirname "$0")
before=/root/before # What that release left: passwords, IDs, and copies to compare with.
pin=2468

page() { /opt/hsagent/current/bin/python "$checks/touch_page.py" "$@"; }
ask() { page ask "$pin" "$@"; }
kept() { python3 "$checks/kept.py" "$@"; }

# pick EXPRESSION. Prints a Python expression of `it`, the JSON on standard input.
pick() { python3 -c "import base64, json, sys; it = json.load(sys.stdin); print($1)"; }

restart_kiosk() { systemctl restart hsagent && eventually page_is_served; }

# examine MURMUR REFERENCE AGE [DANGER_SIGN]... Prints the exam's ID. The simulator is there only
# meanwhile, or it would go on making practice results.
examine() {
    printf 'HSAGENT_%s\n' DEVICE=simulator \
        SOURCE_SIMULATOR_{MURMUR="$1",SPEED=6,PLACEMENT_S=18} >/etc/hsagent/environment
    restart_kiosk && page exam "${@:2}" && rm /etc/hsagent/environment && restart_kiosk
}

# of_exam ID EXPRESSION. As `pick`, of an exam on the dashboard. It fails if that has not arrived.
of_exam() { api /api/exams | pick "[$2 for it in it['exams'] if it['id'] == '$1'][0]" 2>/dev/null; }
recordings_of() { of_exam "$1" "' '.join(site['result_id'] for site in it['sites'])"; }
model_of() { of_exam "$1" "it['findings']['murmur']['model']"; }

# fetch_sound ID FOLDER. Saves each site's FLAC, and fails unless all have arrived.
fetch_sound() {
    local recordings recording
    recordings=$(recordings_of "$1") && mkdir -p "$2" || return
    for recording in $recordings; do
        api "/api/results/north-1/$recording/audio" >"$2/$recording.flac" 2>/dev/null || return
    done
}

review() { post "/records/north-1/$1" "/records/north-1/$1/review" "${@:2}"; }
erase() { post "/records/north-1/$1" "/records/north-1/$1/erase" -d sure=true; }
status_of() { web -b /tmp/cookies -o /dev/null -w '%{http_code}' "$site$1" 2>/dev/null || true; }
kiosk_lacks() { [ "$(ask recent_exams "search=$1")" = '[]' ]; }
model_page_says() { web -b /tmp/cookies "$site/models/$1" | grep -c "$2" >/dev/null; }

# What the rolled-out model makes of one stored recording, in the installed release.
score() {
    local card
    card=$(grep -rlE --include model.json '"name": ?"clinic"' /var/lib/hsagent/models)
    hsagent analyze "$before/scored.flac" --age 54 --json --model "${card%/*}" |
        pick "it['findings']['murmur']['probability']"
}
