# shellcheck shell=bash
# Sets up a server and a kiosk with release 0.2.0's own installers and manual, and fills them.
# scripts/check-systemd keeps the machine, for upgrade-0.2.0.sh.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"
# shellcheck source=scripts/systemd-checks/clinic.sh
. "$(dirname "$0")/clinic.sh"

find . -mindepth 1 -delete
as_pi 'cp -r /source/0.2.0/. .'
mkdir "$before"

documented 'sudo systemd/install-server.sh fleet.example.org --admin ada' | tee /tmp/installed
password_in /tmp/installed >"$before/ada"
# shellcheck disable=SC2016 # The reader's shell expands it.
documented 'sudo install -m 600 -o "$USER" /etc/hsdashboard/tls/signing.key ~/signing.key'
documented 'sudo hsdashboard enrol north-1'
documented 'sudo systemd/install.sh --enrolment enrolment-north-1'
sed -i 's/^#send = "referrals"/send = "all"/' /etc/hsagent/hsagent.toml
restart_kiosk
ask set_pin "pin=$pin"
ask set_clinic 'name=Hôpital du Nord'
sed -i 's/^#keep = true/keep = true/' /etc/hsagent/hsagent.toml
token=$(hsdashboard token registry --audio | tee "$before/token")
sign_in ada "$(<"$before/ada")"

examine 0 R-1 9 >"$before/healthy"
examine 0.8 R-2 61 >"$before/erased"
as_pi '
    cp -r agent/hsagent/models/bundled/murmur ~/clinic
    sed -i "s/\"name\": \"murmur\"/\"name\": \"clinic\"/" ~/clinic/model.json
    /opt/hsdashboard/current/bin/hstrain sign ~/clinic --key ~/signing.key --out ~/clinic.hsmodel
    sudo hsdashboard rollout ~/clinic.hsmodel north-1'
eventually has_model
examine 0.8 R-3 54 chest_pain >"$before/ill"
for exam in healthy ill; do eventually fetch_sound "$(<"$before/$exam")" "$before/sound"; done
[[ $(model_of "$(<"$before/ill")") = clinic@* ]]

seen=$(web -b /tmp/cookies "$site/districts" | sed -n 's/.*name="seen" value="\([^"]*\)".*/\1/p' | sed -n 1p)
post /districts /districts -d "seen=$seen" -d district=North -d kiosks=north-1
hsdashboard user grace --role clinician --district North >"$before/grace"
hsdashboard user vera --role viewer >"$before/vera"
erase "$(<"$before/erased")"
eventually kiosk_lacks R-2
sign_in grace "$(<"$before/grace")"
review "$(<"$before/ill")" -d diagnosis=mitral_regurgitation -d basis=echo -d heard=systolic_murmur \
    -d 'note=Seen by echo'
review "$(<"$before/healthy")" -d diagnosis=none -d basis=examination

read -r recording _ < <(recordings_of "$(<"$before/ill")")
cp "$before/sound/$recording.flac" "$before/scored.flac"
score >"$before/score"
api /api/exams >"$before/exams"
api /api/results >"$before/results"
hsagent export --json >"$before/export"
hsdashboard accounts >"$before/accounts"
hsdashboard dataset --simulated --out "$before/cases"
as_pi 'sudo hsdashboard backup ~/0.2.0.zip'
cksum "$tls"/*.* /etc/hsagent/*.{key,crt,pub} >"$before/keys"
ok "release 0.2.0 holds exams, sound, diagnoses, users, an erasure, a backup and a rolled-out model"

cd /
rm -rf /home/pi/hsagent
touch /passed
