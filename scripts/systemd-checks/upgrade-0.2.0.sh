# shellcheck shell=bash
# The machine that fill-0.2.0.sh left, upgraded as docs/administrator/upgrading.md says.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"
# shellcheck source=scripts/systemd-checks/clinic.sh
. "$(dirname "$0")/clinic.sh"

token=$(<"$before/token") ill=$(<"$before/ill") healthy=$(<"$before/healthy")
dashboard_is_up() { api /api/exams >/dev/null 2>&1; }
is_upgraded() { cmp agent/hsagent/api.py "$1"/current/lib/python3*/site-packages/hsagent/api.py; }

# Standard input is a WAV of over 10 s that is not silence.
plays() {
    python3 -c '
import array, sys, wave
sound = wave.open(sys.stdin.buffer)
samples = array.array("h", sound.readframes(sound.getnframes()))
assert len(samples) > 10 * sound.getframerate() and max(samples) > 3000'
}

# These three must hold after the upgrade and again after the restore.
users_are_kept() {
    diff "$before/accounts" <(hsdashboard accounts)
    sign_in vera "$(<"$before/vera")"
    [ "$(status_of "/records/north-1/$ill") $(status_of "/records/north-1/$heard/sound")" = '200 403' ]
    sign_in grace "$(<"$before/grace")"
    [ "$(status_of "/records/north-1/$ill") $(status_of /users)" = '200 403' ]
    sign_in ada "$(<"$before/ada")"
    [ "$(status_of /users)" = 200 ]
}

records_are_kept() {
    kept "$before/exams" <(api /api/exams)
    kept "$before/results" <(api /api/results)
    [ "$(of_exam "$ill" "it['follow_up']['diagnoses']")" = "['mitral_regurgitation']" ]
    web -b /tmp/cookies "$site/records/north-1/$ill" | grep -c 'Seen by echo'
    [ "$(status_of "/records/north-1/$(<"$before/erased")")" = 410 ]
}

sound_is_kept() {
    rm -rf /tmp/old-sound
    for exam in "$ill" "$healthy"; do fetch_sound "$exam" /tmp/old-sound; done
    diff -r "$before/sound" /tmp/old-sound
    web -b /tmp/cookies "$site/records/north-1/$heard/sound" | plays
    web -b /tmp/cookies "$site/records/north-1/$heard/picture" >/dev/null
}

eventually dashboard_is_up
read -r heard _ < <(recordings_of "$ill")
documented 'sudo systemd/install-server.sh' 2>&1 | tee /tmp/installed
is_upgraded /opt/hsdashboard
refused grep -E 'Sign in as|acl.previous' /tmp/installed
users_are_kept
ok "the upgraded server's users sign in, with the rights that they had"
records_are_kept
sound_is_kept
ok "its exams, diagnoses, notes and erasure are kept, and the old sound plays"
as_pi 'sudo hsdashboard timezone Africa/Nairobi'
totals=$(api '/api/report?simulated=true' |
    pick "[sum(row[n] for row in it['rows']) for n in ('screened', 'urgent', 'attended', 'confirmed')]")
[ "$totals" = '[2, 1, 1, 1]' ]
hsdashboard dataset --simulated --out /tmp/cases
diff <(cut -d , -f 1,2 "$before/cases/manifest.csv") <(cut -d , -f 1,2 /tmp/cases/manifest.csv)
ok "the report counts the old exams, and the training cases keep their pseudonyms"

refused is_upgraded /opt/hsagent
from_old_kiosk=$(examine 0.8 R-4 40)
eventually fetch_sound "$from_old_kiosk" /tmp/sound
[ "$(of_exam "$from_old_kiosk" "it['outcome']")" = refer ]
ok "the old kiosk sends an exam and its sound to the new server"
as_pi '/opt/hsdashboard/current/bin/hstrain sign murmur --key ~/signing.key --out ~/murmur.hsmodel'
as_pi 'sudo hsdashboard rollout ~/murmur.hsmodel north-1'
eventually model_page_says 2 'analysis version'
ok "it refuses today's model, and the server says why"

systemctl stop mosquitto
waiting=$(examine 0 R-5 30 fainting)
as_pi '/opt/hsdashboard/current/bin/hsagent release --new-key --key software.key'
documented 'sudo systemd/install.sh --software-key software.pub'
is_upgraded /opt/hsagent
cmp software.pub /opt/hsagent/software.pub
systemctl is-active hsagent-updater.path
systemctl start mosquitto
eventually page_is_served
kept "$before/export" <(hsagent export --json)
[ "$(ask settings | pick "it['clinic']")" = 'Hôpital du Nord' ]
[ "$(ask recent_exams search=R-3 | pick "it[0]['id']")" = "$ill" ]
ask recent_exam "exam_id=$ill" >/dev/null
ask kept_sound "result_id=$heard" | tr -d '"' | base64 -d | plays
ok "the upgraded kiosk keeps its PIN, settings and exams, and plays the old sound"
eventually fetch_sound "$waiting" /tmp/sound
[[ $(model_of "$waiting") = clinic@* ]]
ok "it sends the exam and the sound that were waiting"

new=$(examine 0.8 R-6 47)
eventually fetch_sound "$new" /tmp/sound
[ "$(model_of "$new") $(of_exam "$new" "it['outcome']")" = "$(model_of "$ill") refer" ]
now=$(score)
python3 -c "assert abs($now - $(<"$before/score")) < 0.001"
ok "a new exam arrives, referred by the rolled-out model, which scores as it did"

as_pi 'sudo hsdashboard rollout ~/murmur.hsmodel north-1'
eventually model_page_says 2 state=succeeded
newest=$(examine 0 R-7 47)
eventually fetch_sound "$newest" /tmp/sound
[[ "$(model_of "$newest") $(of_exam "$newest" "it['outcome']")" = murmur@*\ nothing_found ]]
ok "today's model, rolled out again, takes its place"

erase "$from_old_kiosk"
eventually kiosk_lacks R-4
ok "an exam that the old release made is erased from the kiosk"

as_pi 'sudo hsdashboard restore ~/0.2.0.zip --replace'
eventually dashboard_is_up
users_are_kept
records_are_kept
sound_is_kept
for exam in "$waiting" "$new" "$newest"; do eventually of_exam "$exam" "it['outcome']"; done
[ "$(status_of "/records/north-1/$from_old_kiosk")" = 410 ]
ok "the old backup restores, later exams come again, and the erased one does not"

is_whole() {
    [ "$(api /metrics | grep -cE '^hsdashboard_(missing_messages|lost_messages|kiosks_cloned) 0.0$')" = 3 ]
}
eventually is_whole
grep -v '/web\.' "$before/keys" >/tmp/keys # Each run of the installer renews the pages' own.
cut -d ' ' -f 3 /tmp/keys | xargs cksum | diff /tmp/keys -
for path in / /referrals /exams /results /trends /report /models /software /kiosks/north-1 /log; do
    web -b /tmp/cookies "$site$path?simulated=true" >/dev/null
done
refused grep Traceback <(journalctl -u hsagent -u hsdashboard)
ok "the keys are the same, nothing is missing or cloned, and no service has logged a traceback"
touch /passed
