# shellcheck shell=bash
# Signed upgrades with real releases, on the machine that fill-0.2.0.sh left. The script cuts the
# container's power twice, and goes on from the next stage when it has booted again.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"
# shellcheck source=scripts/systemd-checks/clinic.sh
. "$(dirname "$0")/clinic.sh"

token=$(<"$before/token") opt=/opt/hsagent
patiently() { eventually "$@" || eventually "$@" || eventually "$@"; }
dashboard_is_up() { api /api/exams >/dev/null 2>&1; }
sign_in_again() { eventually dashboard_is_up && sign_in ada "$(<"$before/ada")"; }
says() { web -b /tmp/cookies "$site$1" | grep -F -- "$2"; }
runs() { [ "$("$opt/current/bin/python" -c 'import hsagent; print(hsagent.__version__)')" = "$1" ]; }
results_are_kept() { kept /root/export <(hsagent export --json); }

cut_power() {
    echo "$1" >/root/stage
    systemctl reboot --force --force
}

# build VERSION. Signs the checkout as it stands, under that version.
build() {
    sed -i "s/^version = .*/version = \"$1\"/" pyproject.toml
    sed -i "s/^__version__ = .*/__version__ = \"$1\"/" agent/hsagent/__init__.py
    as_pi 'PATH=/opt/hsdashboard/current/bin:$PATH
        rm -f hsagent-*.hsrelease
        scripts/build-wheels native build/wheels
        hsagent release build/wheels --key software.key'
}

send() { documented 'sudo hsdashboard rollout hsagent-*.hsrelease north-1'; }

prepare() {
    documented 'sudo systemd/install-server.sh'
    sign_in_again
    PATH=/opt/hsdashboard/current/bin:$PATH documented 'hsagent release --new-key --key software.key'
    sed -i 's/^\[audio\]/&\ndaily_mb = 100/' /etc/hsagent/hsagent.toml # Two releases in a day.
    as_pi 'sudo systemd/install.sh --software-key software.pub'
    eventually page_is_served
    hsagent export --json >/root/export
    ok "a 0.2.0 kiosk gains the updater from the installer"

    # It passes the self-test, and then spoils the kiosk's own database and stops.
    cp agent/hsagent/kiosk/launch.py /root/launch.py
    sed -i 's/^        heap.settle()$/&\n        if kiosk.upgrading:\n            __import__("sqlite3").connect(settings.state_dir \/ DATABASE_NAME).execute("PRAGMA user_version = 200")\n            raise UserError("a planted fault")/' \
        agent/hsagent/kiosk/launch.py
    build 90.0
    cp /root/launch.py agent/hsagent/kiosk/launch.py
    # From here on the kiosk has no compiler, and no wheels but a release's.
    mv /usr/bin/gcc /root/gcc
    send
    patiently says /software/1 '90.0 went back: it ended with status 1: hsagent: a planted fault'
    eventually says /software 'a planted fault'
    refused runs 90.0
    eventually page_is_served
    results_are_kept
    ok "a broken release goes back with every result, and the dashboard says why"

    mv /root/gcc /usr/bin/gcc && build 90.1 && mv /usr/bin/gcc /root/gcc
    mv "$opt"/current/lib/python3*/site-packages/soxr-*.dist-info \
        "$(echo "$opt"/current/lib/python3*/site-packages)/soxr-0.1.dist-info"
    send
    is_installing() { pgrep --full 'pip --isolated' >/dev/null; }
    for _ in {1..6000}; do is_installing && break || sleep 0.1; done
    is_installing
    cut_power cut_while_installing
}

cut_while_installing() {
    eventually page_is_served
    refused runs 90.1
    ok "after a power cut in the midst of installing, the old release runs"
    patiently test -L "$opt/previous"
    eventually page_is_served
    runs 90.1
    test -L "$opt/previous"
    cut_power cut_on_trial
}

cut_on_trial() {
    sign_in_again
    eventually says /software/2 '90.1 went back: the power failed'
    refused runs 90.1
    results_are_kept
    ok "it installs again by itself, and after a power cut in the trial the old release runs"

    send
    patiently says /software/2 '90.1 is in use'
    runs 90.1
    eventually says /kiosks/north-1 'hsagent 90.1, serial'
    "$opt/current/bin/python" -c '
import soxr
from hsagent.analysis.segmenter.viterbi import COMPILED
assert COMPILED'
    [ "$(stat -c %h "$opt"/current/lib/python3*/site-packages/{numpy,soxr}/__init__.py | xargs)" = '2 1' ]
    [ -z "$(find "$opt/current/" ! -type l \( ! -user root -o -perm /022 \))" ]
    [ -z "$(find /var/lib/hsagent -name '*upgrade*')" ]
    results_are_kept
    ok "sent again, it runs, with its C kernels and the one library that had changed"

    new=$(examine 0.8 R-9 47)
    eventually fetch_sound "$new" /tmp/sound
    [[ $(model_of "$new") = clinic@* ]]
    post /software/1 /software/1/send -d kiosks=north-1
    eventually says /software/1 'this 90.0 is older than'
    ok "it screens with the rolled-out model, and refuses an older release"
    touch /passed
}

"$(cat /root/stage 2>/dev/null || echo prepare)"
