# shellcheck shell=bash
# A server and a kiosk that version 0.1.0 set up and filled, upgraded one after the other.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"

cp -r /source/released /root/released
cd /root/released
echo 'APT::Get::Assume-Yes "true"; APT::Install-Recommends "false";' >/etc/apt/apt.conf.d/90check
# The first block of commands in that version's manual.
awk '/^```/ { fences++; next } fences == 1' docs/fleet.md | sed s/broker.example/fleet.example/ |
    bash -e >/tmp/by-hand
password=$(tail -n 1 /tmp/by-hand)
token=$(runuser -u hsdashboard -- hsdashboard token check)
/opt/hsdashboard/bin/hstrain sign murmur --new-key --key /home/pi/hsagent/signing.key --serial 1 \
    --out /tmp/old.hsmodel
for kiosk in north-1 lost-1; do
    hsdashboard enrol "$kiosk" --signing-key /home/pi/hsagent/signing.pub
done
hsdashboard revoke lost-1
systemd/install.sh --screen --enrolment enrolment-north-1
cd /home/pi/hsagent

site=http://127.0.0.1:8480
record
record
eventually dashboard_has 2
runuser -u hsdashboard -- hsdashboard rollout /tmp/old.hsmodel north-1
eventually has_model
sign_in ada "$password"
referral=$(web -b /tmp/cookies "$site/referrals?simulated=true" |
    grep -o '/records/north-1/[0-9a-f-]*' | sed -n 1p)
post "$referral" "$referral/review" -d state=confirmed -d 'note=Seen by echo'
api /api/results >/tmp/results-before
hsagent export --json >/tmp/export-before
[ "$(wc -l </tmp/export-before)" = 2 ]
keys=$(cat "$tls"/{ca.key,broker.key,dashboard.key,revoked.crl} /etc/hsagent/kiosk.key | cksum)
ok "version 0.1.0 holds two results, a review and a rolled-out model"

kept() { python3 "$(dirname "$0")/kept.py" "$@"; }

documented 'sudo systemd/install-server.sh' 2>&1 | tee /tmp/installed
grep -q 'signing key is not here' /tmp/installed
refused grep -q 'Sign in as' /tmp/installed
cmp /etc/mosquitto/hsagent.acl systemd/mosquitto/hsagent.acl
kept /tmp/results-before <(api /api/results)
sign_in ada "$password"
web -b /tmp/cookies "$site$referral" | grep -c 'Seen by echo'
runuser -u hsdashboard -- hsdashboard accounts
ok "the upgraded server keeps its address, results, review, password and token"

documented 'sudo systemd/install-server.sh --signing-key signing.pub --https'
site=https://fleet.example.org
record
eventually dashboard_has 3
ok "the old kiosk reports to the new dashboard, which now has HTTPS"

systemctl stop mosquitto
record || systemctl start hsagent # With no broker it may say that results are waiting.
/opt/hsdashboard/current/bin/hsagent release --new-key --key software.key
documented 'sudo systemd/install.sh --software-key software.pub'
systemctl start mosquitto
eventually page_is_served
eventually dashboard_has 4
kept /tmp/export-before <(hsagent export --json)
has_model
ok "the upgraded kiosk keeps its results and model, and sends the one that was waiting"

record
eventually dashboard_has 5
api /metrics | grep -E '^hsdashboard_(missing|lost)_messages' | tee /tmp/gaps
refused grep -v ' 0.0$' /tmp/gaps
[ "$keys" = "$(cat "$tls"/{ca.key,broker.key,dashboard.key,revoked.crl} /etc/hsagent/kiosk.key | cksum)" ]
ok "it goes on with the same keys, and nothing is missing or lost"

python3 - <<'END'
import sqlite3

database = sqlite3.connect("/var/lib/hsdashboard/.local/state/hsdashboard/dashboard.db")
evidence = database.execute("SELECT clone_evidence FROM kiosks WHERE id = 'north-1'").fetchall()
assert evidence == [(None,)], (evidence, database.execute("SELECT * FROM boards").fetchall())
END
ok "the upgraded kiosk is not taken for a clone of its former self"

for page in / /referrals /exams /results /trends /models /kiosks/north-1; do
    web -b /tmp/cookies "$site$page?simulated=true" >/dev/null
done
refused grep Traceback <(journalctl -u hsagent -u hsdashboard)
ok "the dashboard's pages open, and neither service has logged a traceback"
touch /passed
