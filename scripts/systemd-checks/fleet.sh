# shellcheck shell=bash
# A new server and a new kiosk, set up by the manual.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"

apt-get -qq install --no-install-recommends apparmor >/dev/null
documented 'sudo systemd/install-server.sh fleet.example.org --admin ada' | tee /tmp/installed
sign_in ada "$(password_in /tmp/installed)"
ok "the first administrator signs in over HTTPS"
for key in ca signing web web-ca; do refused runuser -u hsdashboard -- cat "$tls/$key.key"; done
ok "the dashboard's user can read no private key in place"
echo 'profile mosquitto /usr/sbin/mosquitto { include if exists <local/mosquitto> }' >/tmp/profile
sed -i 's/[{>]/&\n/g' /tmp/profile
apparmor_parser --skip-kernel-load --skip-cache --debug /tmp/profile 2>/dev/null | grep -F revoked.crl
ok "AppArmor's parser takes the rule for Mosquitto"

# shellcheck disable=SC2016 # The reader's shell expands it.
documented 'sudo install -m 600 -o "$USER" /etc/hsdashboard/tls/signing.key ~/signing.key'
documented 'sudo rm /etc/hsdashboard/tls/signing.key'
documented 'sudo hsdashboard enrol north-1'
as_pi 'cp -r enrolment-north-1 /tmp/stick && cmp /tmp/stick/signing.pub /etc/hsdashboard/tls/signing.pub'

documented 'sudo systemd/install.sh --screen'
eventually page_is_served
# shellcheck disable=SC2016
documented '/opt/hsagent/current/bin/hsagent run --device simulator --fast --state-dir "$(mktemp -d)"'
killed=$(main_pid hsagent)
kill -KILL "$killed"
is_restarted() { [[ $(main_pid hsagent) != @(0|"$killed") ]] && page_is_served; }
eventually is_restarted
ok "the kiosk's unit starts with no stethoscope or network, and again after a kill"

record
documented 'sudo systemd/install.sh --enrolment enrolment-north-1'
token=$(as_pi 'sudo hsdashboard token check')
eventually dashboard_has 1
ok "a result from before the enrolment reaches the dashboard"
as_pi 'sudo hsagent doctor' || true
as_pi 'sudo hsagent reset-pin'

as_pi '/opt/hsdashboard/current/bin/hstrain sign murmur --key ~/signing.key --out ~/murmur.hsmodel'
as_pi 'sudo hsdashboard rollout ~/murmur.hsmodel north-1'
eventually has_model
ok "a model signed with the installer's key is rolled out"

runuser -u hsagent -- /opt/hsagent/current/bin/python - <<'END'
from hsagent.host.clock import read_clock, set_clock

set_clock("America/Lima", None)
assert read_clock().zone == "America/Lima"
END
ok "the settings page's own code sets the time zone"

# shellcheck source=scripts/systemd-checks/screen.sh
. "$(dirname "$0")/screen.sh"

as_pi 'sudo hsdashboard backup ~/fleet.backup && test -O ~/fleet.backup'
as_pi 'sudo hsdashboard restore ~/fleet.backup --replace'
refused runuser -u hsdashboard -- cat "$tls/ca.key"
record
eventually dashboard_has 2
ok "the server works on after a backup and a restore"

# As certbot leaves them: links, in a folder that only root may enter.
install -d -m 700 /etc/live
cp "$tls"/web.{crt,key} /etc/live/
ln -s web.crt /etc/live/fullchain.pem
keys=$(cat "$tls"/{ca,broker,dashboard,web-ca}.key "$tls/signing.pub" | cksum)
as_pi 'sudo systemd/install-server.sh --web-cert /etc/live/fullchain.pem --web-key /etc/live/web.key'
[ "$keys" = "$(cat "$tls"/{ca,broker,dashboard,web-ca}.key "$tls/signing.pub" | cksum)" ]
served=$(openssl s_client -connect 127.0.0.1:443 </dev/null 2>/dev/null | openssl x509)
[ "$served" = "$(cat /etc/live/web.crt)" ]
sign_in ada "$(password_in /tmp/installed)"
ok "a second run keeps the keys and the password, and serves the administrator's certificate"

documented 'sudo hsdashboard revoke north-1'
is_shut_out() { grep -q 'certificate verify failed' /var/log/mosquitto/mosquitto.log; }
eventually is_shut_out
ok "a revoked kiosk is shut out"

# shellcheck source=scripts/systemd-checks/rights.sh
. "$(dirname "$0")/rights.sh"
