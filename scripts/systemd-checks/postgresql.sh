# shellcheck shell=bash
# A server that moves to PostgreSQL and gains a second worker, and its upgrades.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"

documented 'sudo systemd/install-server.sh fleet.example.org --admin ada' | tee /tmp/installed
documented 'sudo systemctl stop hsdashboard'
documented 'sudo hsdashboard backup ~/move.zip'
documented 'sudo mv /var/lib/hsdashboard/.local/state/hsdashboard /var/lib/hsdashboard/sqlite'
documented 'sudo systemd/install-server.sh --postgresql'
documented 'sudo hsdashboard restore ~/move.zip --replace'
documented 'sudo systemctl enable --now hsdashboard-ingest@second'
eventually sign_in ada "$(password_in /tmp/installed)"
[ "$(cd / && runuser -u postgres -- psql -Atc 'SELECT name FROM users' hsdashboard)" = ada ]
has_started() { [ "$(journalctl -u hsdashboard-ingest@second | grep -c 'taking its share')" = "$1" ]; }
eventually has_started 1
ok "the dashboard and a second worker run on PostgreSQL, with the former accounts"

documented 'sudo systemd/install-server.sh'
eventually has_started 2
sign_in ada "$(password_in /tmp/installed)"
ok "an upgrade restarts both"

as_pi 'sudo hsdashboard backup ~/fleet.backup && sudo hsdashboard restore ~/fleet.backup --replace'
eventually has_started 3
eventually sign_in ada "$(password_in /tmp/installed)"
ok "so does a restore"

before=$(readlink /opt/hsdashboard/current)
(cd / && runuser -u postgres -- psql -c "UPDATE alembic_version SET version_num = '9999'" hsdashboard)
refused as_pi 'sudo systemd/install-server.sh'
[ "$(readlink /opt/hsdashboard/current)" = "$before" ]
[ "$(systemctl is-active hsdashboard || true)" != inactive ]
ok "a database that can't be migrated leaves the release as it was"
touch /passed
